import { channel, type Frame, type TransportFactory } from 'ysync-connector'

/** Every browser takes a message of this size. The core cuts longer ones into chunks. */
const MAX_FRAME_BYTES = 16 * 1024
const MAX_UNSENT_BYTES = 1024 * 1024
const MAX_UNREAD_BYTES = 128 * 1024 * 1024

/** Syncs over a reliable, ordered data channel that is open or opening, and closes it at the end. */
export function dataChannelConnector(link: RTCDataChannel): TransportFactory {
  const [localSender, localReceiver] = channel<Uint8Array>(100)
  // A data channel cannot be paused, so what arrives unread has a bound in bytes.
  const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })

  let wake = (): void => undefined
  const waitWhile = async (isBusy: () => boolean): Promise<void> => {
    while (isBusy()) await new Promise<void>((resolve) => (wake = resolve))
  }
  const stop = (error?: unknown): void => {
    localReceiver.close(error)
    remoteSender.close(error)
    link.close()
    wake()
  }
  link.binaryType = 'arraybuffer'
  link.bufferedAmountLowThreshold = MAX_UNSENT_BYTES / 2
  link.onopen = link.onbufferedamountlow = () => wake()
  link.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => remoteSender.trySend(data)
  link.onclose = () => stop()

  const send = async (): Promise<void> => {
    for await (const frame of localReceiver) {
      await waitWhile(() => link.readyState === 'open' && link.bufferedAmount > MAX_UNSENT_BYTES)
      link.send(frame as Uint8Array<ArrayBuffer>)
    }
  }
  send().then(stop, stop)

  return async ({ signal }) => {
    signal.addEventListener('abort', () => {
      if (link.readyState === 'connecting') stop()
    })
    await waitWhile(() => link.readyState === 'connecting')
    return { localSender, remoteReceiver, maxFrameBytes: MAX_FRAME_BYTES }
  }
}
