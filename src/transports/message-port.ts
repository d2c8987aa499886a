import { SyncError } from '../base/errors.js'
import { channel } from '../channel/channel.js'
import { isFrame } from '../channel/frames.js'
import { MAX_UNREAD_BYTES, type Frame, type TransportFactory } from '../channel/transport.js'

/** A `MessagePort`, a `Worker` or a worker's global scope, in a browser, on Node or in Electron. */
export interface PortLike {
  /** Sends to the other end. */
  postMessage(message: unknown): void
}

type Listen = (type: string, listener: (value: never) => void) => void
type Port = PortLike & {
  start?: () => void
} & Partial<Record<'on' | 'off' | 'removeListener' | 'addEventListener' | 'removeEventListener', Listen>>

/** Browsers do not report that the other end of a port has closed, so each end says so itself. */
const GOODBYE = null

/**
 * Syncs over a port. Messages that are not binary are left to others. The port stays yours: closing the
 * connection stops listening and tells the other end, but neither closes the port nor ends a worker.
 */
export function messagePortConnector(port: PortLike): TransportFactory {
  const given = port as Partial<Port> | undefined
  if (typeof given?.postMessage !== 'function' || !(given.on ?? given.addEventListener)) {
    const message = 'messagePortConnector takes a MessagePort or a Worker; for others, use messageTransport'
    throw new SyncError('invalid-argument', message)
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
    const receive = (data: unknown): void => {
      if (isFrame(data)) hasHeard = remoteSender.trySend(data)
      // A goodbye ahead of every frame is left over from an earlier connection on this port.
      else if (data === GOODBYE && hasHeard) leave()
    }
    const unlisten = listen(port, receive, leave)

    const send = async (): Promise<void> => {
      for await (const frame of localReceiver) if (!hasPeerLeft) port.postMessage(frame)
      // An end that was told goodbye by the core does not answer, or it could end the next connection.
      const reason = await localReceiver.closed
      const wasTold = reason instanceof SyncError && reason.code === 'disconnected'
      if (!hasPeerLeft && !wasTold) port.postMessage(GOODBYE)
    }
    send().catch((error: unknown) => remoteSender.close(error))
    void remoteSender.closed.then(unlisten)
    return { localSender, remoteReceiver, fireAndForget: true }
  }
}

/** Returns a function that stops listening. */
function listen(port: Port, onData: (data: unknown) => void, onGone: () => void): () => void {
  const [add, remove] = port.on
    ? [port.on, port.off ?? port.removeListener]
    : [port.addEventListener, port.removeEventListener]
  const message = (value: MessageEvent): void => onData(port.on && !isWrapped(value) ? value : value.data)
  const listeners = Object.entries({ message, close: onGone, exit: onGone })
  for (const [type, listener] of listeners) add?.call(port, type, listener)
  port.start?.()
  return () => {
    for (const [type, listener] of listeners) remove?.call(port, type, listener)
  }
}

/** Electron's ports have Node's methods, but wrap each message as a browser does. */
function isWrapped(value: unknown): boolean {
  if (typeof value !== 'object' || !value || !('data' in value)) return false
  return 'ports' in value || Object.keys(value).length === 1
}
