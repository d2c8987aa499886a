import { systemClock } from '../../base/clock.js'
import { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { channel } from '../../channel/channel.js'
import { MAX_UNREAD_BYTES } from '../../channel/transport.js'
import type { Bytes, Frame, MediumTraits, Transport } from '../../channel/transport.js'

/** How to send on a medium, and how to let go of it. */
export interface MessageMedium<Outgoing = Bytes> extends MediumTraits {
  /** Sends one message. If it returns a promise, the next waits for it. A throw or a rejection ends the transport. */
  send(message: Outgoing): unknown
  /** Stops listening and frees the medium. Called once, whichever side ends, after the last `send`. */
  close?(reason: unknown): unknown
}

/**
 * Starts listening to a medium, and says how to send on it.
 *
 * @param receive Takes each message that arrives. It resolves once there is room for more, and never
 * rejects: a medium that can be paused should wait for it.
 * @param end Says that the medium has gone. An error is kept as the cause; any other argument is ignored,
 * so this can be an event's listener.
 */
export type OpenMedium<Incoming = Frame, Outgoing = Bytes> = (
  receive: (message: Incoming) => Promise<void>,
  end: (error?: unknown) => void,
) => MessageMedium<Outgoing>

const PAUSE_READING_BYTES = 256 * 1024
/** How long a transport that is closing waits for a peer that does not respond. */
export const CLOSE_GRACE_MS = 3000

/** A transport over any medium that carries whole binary messages, in order. It starts listening at once. */
export function messageTransport(open: OpenMedium): Transport {
  const [localSender, localReceiver] = channel<Bytes>(100)
  // Not every medium can wait for `receive`, so what arrives unread has a bound in bytes.
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
  let state: 'open' | 'closing' | 'over' = 'open'
  let cancelGrace = ignore

  function receive(frame: Frame): Promise<void> {
    remoteSender.trySend(frame)
    return remoteSender.queuedBytes < PAUSE_READING_BYTES ? Promise.resolve() : remoteSender.drained()
  }

  function stop(reason?: unknown): void {
    if (state === 'over') return
    state = 'over'
    cancelGrace()
    localReceiver.close(reason)
    remoteSender.close(reason)
    // A medium that has already gone may refuse to close, and nobody is left to tell.
    localReceiver.closed.then((cause) => medium.close?.(cause)).catch(ignore)
  }

  /** The last frames still go out, unless a `send` hangs. */
  function restartGrace(): void {
    if (state === 'over') return
    state = 'closing'
    cancelGrace()
    cancelGrace = systemClock.after(CLOSE_GRACE_MS, stop, true)
  }

  async function write(): Promise<unknown> {
    for (let frames: Bytes[]; (frames = await localReceiver.receiveAll()).length;) {
      for (const frame of frames.splice(0)) {
        if (state === 'over') return undefined
        if (state === 'closing') restartGrace()
        await medium.send(frame)
      }
    }
    return localReceiver.closed
  }

  const medium = openMedium(open, receive, (error) => stop(isError(error) ? error : undefined))
  void remoteSender.closed.then((reason) => localSender.close(reason))
  void localSender.closed.then(restartGrace)
  write().then(stop, stop)
  return { ...traitsOf(medium), localSender, remoteReceiver }
}

/** Calls the user's function, and checks what it returns. */
export function openMedium<Incoming, Outgoing>(
  open: OpenMedium<Incoming, Outgoing>,
  ...listeners: Parameters<typeof open>
): MessageMedium<Outgoing> {
  const medium = typeof open === 'function' ? open(...listeners) : undefined
  if (typeof medium?.send === 'function') return medium
  const message = 'Pass a function, not async, that starts listening: (receive, end) => ({ send, close })'
  throw new SyncError('invalid-argument', message)
}

export function traitsOf(medium: MediumTraits): MediumTraits {
  const { maxFrameBytes, broadcast, fireAndForget, role } = medium
  return { maxFrameBytes, broadcast, fireAndForget, role, ping: medium.ping?.bind(medium) }
}

/** By its shape, since it may come from another realm. */
const isError = (value: unknown): boolean =>
  typeof (value as Partial<Error> | undefined)?.message === 'string'
