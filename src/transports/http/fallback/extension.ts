import { deferred } from '../../../base/promises.js'
import { channel, type Receiver, type Sender } from '../../../channel/channel.js'
import type { Bytes, Frame, Transport } from '../../../channel/transport.js'

/** A transport in front of another. Closing it leaves the other open. */
export interface Extension {
  transport: Transport
  /** Resolves with true at the peer's first frame, or with false if it ends before one. */
  isAnswered: Promise<boolean>
  /** Resolves with the reason once it has closed, and has passed on all that was sent. */
  ended: Promise<unknown>
  close: (reason: unknown) => void
}

export function extend(inner: Transport): Extension {
  const [localSender, localReceiver] = channel<Bytes>(1000)
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity)
  const answered = deferred<boolean>()
  const close = (reason: unknown): void => {
    remoteSender.close(reason)
    localSender.close(reason)
  }
  void inner.localSender.closed.then((reason) => localSender.close(reason))
  void remoteSender.closed.then((reason) => {
    answered.resolve(false)
    close(reason)
  })
  void pipe(inner.remoteReceiver, remoteSender, () => answered.resolve(true)).then(close)
  return {
    transport: { ...inner, localSender, remoteReceiver },
    isAnswered: answered.promise,
    ended: pipe(localReceiver, inner.localSender),
    close,
  }
}

/** Moves frames no faster than they are read, until their source closes. Resolves with its reason. */
async function pipe<T>(from: Receiver<T>, to: Sender<T>, onFrames?: () => void): Promise<unknown> {
  let isOpen = true
  let wake: (() => void) | undefined
  void from.closed.then(() => {
    isOpen = false
    wake?.()
  })
  const whenRead = (): Promise<void> | undefined =>
    isOpen ? new Promise((resolve) => void to.drained().then((wake = resolve))) : undefined

  for (let frames: T[]; (frames = await from.receiveAll()).length;) {
    onFrames?.()
    for (const frame of frames.splice(0)) if (!to.trySend(frame)) void to.send(frame)
    await whenRead()
  }
  return from.closed
}
