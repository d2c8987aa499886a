import { channel, type Frame, type Transport } from 'ysync-connector'

/** All that the host can do for one peer. */
export interface Host {
  send(frame: Uint8Array): void
  hangUp(): void
}

/** The host cannot be paused, so what waits unread is bounded in bytes. Past that, the link closes. */
const MAX_UNREAD_BYTES = 16 * 1024 * 1024

/** A transport, and the two functions for the host to call. */
export function overCallbacks(host: Host) {
  const [localSender, localReceiver] = channel<Uint8Array>(1000)
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })

  const write = async () => {
    for await (const frame of localReceiver) host.send(frame)
  }
  const stop = (error?: unknown) => {
    remoteSender.close(error)
    localReceiver.close(error)
    host.hangUp()
  }
  write().then(stop, stop)

  const transport: Transport = { localSender, remoteReceiver }
  return {
    transport,
    onMessage: (frame: Frame) => void remoteSender.trySend(frame),
    onClose: () => remoteSender.close(),
  }
}
