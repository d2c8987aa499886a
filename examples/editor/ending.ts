import type { Connection, SyncError } from 'ysync-connector'
import type { Provider } from 'ysync-connector/editors'
import { byId } from './page.js'

export const ENDINGS: Partial<Record<SyncError['code'], string>> = {
  'document-deleted': 'This document was deleted, so you are starting afresh.',
  'document-reset': 'This document was reset, so you are starting afresh.',
}

export function whenEnded(provider: Provider): Promise<{ reason: SyncError; connection?: Connection }> {
  return new Promise((resolve) => {
    provider.on('status', ({ error }) => {
      if (error && ENDINGS[error.code]) resolve({ reason: error, connection: provider.connection })
    })
  })
}

/** The server takes nothing more of the old text, so this is the user's chance to keep some. */
export function showEnding({ code }: SyncError, oldText: string): void {
  const notice = byId('ending')
  const copy = byId('old-text') as HTMLTextAreaElement
  byId('ending-reason').textContent = ENDINGS[code] ?? ''
  copy.value = notice.hidden ? oldText : `${oldText}\n\n${copy.value}`
  notice.hidden = false
  byId('dismiss').onclick = () => (notice.hidden = true)
}
