import { SyncError, type Connection, type DocumentHandle } from '../index.js'

const ECHO_MS = 500
const WRITE_MS = 5000

/** Whether a promise resolves in time. If it rejects in time, so does this. */
function isPrompt(promise: Promise<void>, ms: number): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout>
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(() => resolve(false), ms)))
  return Promise.race([promise.then(() => true), late]).finally(() => clearTimeout(timer))
}

/**
 * Like `connection.flush()`, but first gives local edits time to be confirmed unasked. A stock server
 * echoes each for nothing, while a flush at each keystroke would cost it its whole delete set.
 */
export async function confirmedByPeer(connection: Connection): Promise<void> {
  if (connection.pending && connection.access === 'write') {
    let stop!: () => void
    const stopped = new Promise<void>((resolve) => (stop = resolve))
    const onPending = (count: number): void => {
      if (!count) stop()
    }
    connection.on('pending', onPending).on('status', stop)
    await isPrompt(stopped, ECHO_MS)
    connection.off('pending', onPending).off('status', stop)
  }
  await connection.flush()
}

/**
 * Like `handle.flush()`, but does not wait for ever on a write that hangs or keeps failing. An 'error'
 * listener would know sooner, but would keep the context from printing what the app does not handle.
 */
export async function confirmedByStore(handle: DocumentHandle): Promise<void> {
  await handle.whenLoaded()
  if (await isPrompt(handle.flush(), WRITE_MS)) return
  const message = `The local store has not saved an edit for ${WRITE_MS} ms; the context's errors may say why`
  throw new SyncError('storage-failed', message)
}
