import type * as Y from 'yjs'
import type { Connection, DocumentHandle, SyncError } from 'ysync-connector'

const LABELS = {
  connecting: 'Connecting',
  connected: 'Connected',
  offline: 'Offline',
  saving: 'Saving',
  saved: 'Saved',
  failed: 'Not saved',
}

type State = keyof typeof LABELS

function show(state: State, ...ids: string[]): void {
  for (const id of ids) {
    const element = document.getElementById(id) as HTMLElement
    element.dataset.state = state
    element.textContent = LABELS[state]
  }
}

/** Returns a function to call at each change. Only the flush that covers the latest one may say "saved". */
function trackSaves(flush: () => Promise<unknown>, onState: (state: State) => void): () => void {
  let latest = 0
  return () => {
    const change = ++latest
    const settle = (state: State) => () => {
      if (change === latest) onState(state)
    }
    onState('saving')
    flush().then(settle('saved'), settle('failed'))
  }
}

/** `flush()` also covers what other tabs wrote and what was written before a reload. `pending` does not. */
export function showServerStatus(server: Connection, doc: Y.Doc): void {
  const save = trackSaves(
    () => server.flush(),
    (state) => {
      if (server.synced) show(state, 'status', 'server')
    },
  )
  const onUpdate = (_: Uint8Array, origin: unknown): void => {
    if (server.synced && origin !== server) save()
  }
  const onStatus = (): void => {
    if (server.synced) save()
    // Retries stay "offline", so that the label does not flicker.
    else if (server.status === 'offline' || server.status === 'closed') show('offline', 'status', 'server')
  }
  show('connecting', 'status', 'server')
  onStatus()
  server.on('status', onStatus)
  doc.on('update', onUpdate)
  void server.closed.then(() => doc.off('update', onUpdate))
}

export function showTabsStatus(tabs: Connection): void {
  const onStatus = (): void => show(tabs.synced ? 'connected' : 'offline', 'tabs')
  onStatus()
  tabs.on('status', onStatus)
}

export function showLocalStatus(handle: DocumentHandle): void {
  const save = trackSaves(
    () => handle.whenLoaded().then(() => handle.flush()),
    (state) => show(state, 'local'),
  )
  save()
  handle.doc.on('update', save)
}

/** What a retry can mend already shows as "offline" or "saving". */
export function showProblem(error: SyncError): void {
  const problem = document.getElementById('problem') as HTMLElement
  if (!error.retryable) problem.textContent = error.message
}
