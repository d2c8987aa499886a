import type { DocumentHandle, SyncError } from 'ysync-connector'
import type { Provider, Status } from 'ysync-connector/editors'

const LABELS: Record<Status, string> = {
  connecting: 'Connecting',
  offline: 'Offline',
  saving: 'Saving',
  saved: 'Saved',
  'read-only': 'Read only',
  failed: 'Not saved',
}

function show(id: string, status: Status, label = LABELS[status]): void {
  const element = document.getElementById(id) as HTMLElement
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

/** What a retry can mend already shows as "offline" or "saving". */
export function showProblem(error: SyncError): void {
  const problem = document.getElementById('problem') as HTMLElement
  if (!error.retryable) problem.textContent = error.message
}
