import { SyncError } from '../base/errors.js'
import { channel } from '../channel/channel.js'
import { MAX_UNREAD_BYTES, type Frame, type TransportFactory } from '../channel/transport.js'

/** A `MessagePort`, a `Worker` or a worker's global scope, in a browser or on Node. */
export interface PortLike {
  /** Sends to the other end. */
  postMessage(message: unknown): void
}

type Listen = (type: string, listener: (value: never) => void) => void
type Port = PortLike & { start?: () => void } & (
    { on: Listen; off: Listen } | { addEventListener: Listen; removeEventListener: Listen }
  )

/** Browsers do not report that the other end of a port has closed, so each end says so itself. */
const GOODBYE = null

/**
 * Syncs over a port that carries nothing else. The port stays yours: closing the connection stops
 * listening and tells the other end, but neither closes the port nor ends a worker.
 */
export function messagePortConnector(port: PortLike): TransportFactory {
  if (typeof (port as Partial<PortLike> | null)?.postMessage !== 'function') {
    throw new SyncError('invalid-argument', 'messagePortConnector takes a MessagePort or a Worker')
  }
  return () => {
    const [localSender, localReceiver] = channel<Uint8Array>(100)
    // A port cannot be paused, so what arrives unread has a bound in bytes.
    const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
    let hasHeard = false
    let hasPeerLeft = false

    const leave = (): void => {
      hasPeerLeft = true
      remoteSender.close()
    }
    const receive = (data: Frame | null): void => {
      // A goodbye ahead of every frame is left over from an earlier connection on this port.
      if (data !== GOODBYE) hasHeard = remoteSender.trySend(data)
      else if (hasHeard) leave()
    }
    const unlisten = listen(port as Port, receive, leave)

    const send = async (): Promise<void> => {
      for await (const frame of localReceiver) if (!hasPeerLeft) port.postMessage(frame)
      // An end that was told goodbye by the core does not answer, or it could end the next connection.
      const reason = await localReceiver.closed
      const wasTold = reason instanceof SyncError && reason.code === 'disconnected'
      if (!hasPeerLeft && !wasTold) port.postMessage(GOODBYE)
    }
    send().catch((error: unknown) => remoteSender.close(error))
    void remoteSender.closed.then(unlisten)
    return { localSender, remoteReceiver }
  }
}

/** Returns a function that stops listening. */
function listen(port: Port, onData: (data: Frame | null) => void, onGone: () => void): () => void {
  const isNode = 'on' in port
  const message = isNode ? onData : (event: MessageEvent<Frame | null>) => onData(event.data)
  const listeners = Object.entries({ message, close: onGone, exit: onGone })
  for (const [type, listener] of listeners) {
    if (isNode) port.on(type, listener)
    else port.addEventListener(type, listener)
  }
  port.start?.()
  return () => {
    for (const [type, listener] of listeners) {
      if (isNode) port.off(type, listener)
      else port.removeEventListener(type, listener)
    }
  }
}
