import type { DocumentHandle, SyncError } from 'ysync-connector'
import type { Provider, Status } from 'ysync-connector/editors'
import { ENDINGS } from './ending.js'
import { byId } from './page.js'

const LABELS: Record<Status, string> = {
  connecting: 'Connecting',
  offline: 'Offline',
  saving: 'Saving',
  saved: 'Saved',
  'read-only': 'Read only',
  failed: 'Not saved',
}

function show(id: string, status: Status, label = LABELS[status]): void {
  const element = byId(id)
  element.dataset.state = status
  element.textContent = label
}

export function showStatus(id: string, provider: Provider, labels: Partial<typeof LABELS> = {}): void {
  const update = (): void => show(id, provider.status, labels[provider.status])
  provider.on('status', update)
  update()
}

/** Few apps need a line for the local store. Only the latest change's flush may say "saved". */
export function showLocalStatus(id: string, handle: DocumentHandle): void {
  let latest: Promise<Status>
  const save = (): void => {
    show(id, 'saving')
    const outcome = (latest = handle
      .whenLoaded()
      .then(() => handle.flush())
      .then(
        () => 'saved',
        () => 'failed',
      ))
    void outcome.then((status) => {
      if (outcome === latest) show(id, status)
    })
  }
  handle.doc.on('update', save)
  save()
}

/** What a retry can mend already shows as "offline" or "saving", and an ending has its own notice. */
export function showProblem(error: SyncError): void {
  if (!error.retryable && !ENDINGS[error.code]) byId('problem').textContent = error.message
}
