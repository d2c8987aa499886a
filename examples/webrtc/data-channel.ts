import { messageTransport, type Bytes, type TransportFactory } from 'ysync-connector'

/** Every browser takes a message of this size. The core cuts longer ones into chunks. */
const MAX_FRAME_BYTES = 16 * 1024
const MAX_UNSENT_BYTES = 1024 * 1024

/** Syncs over a reliable, ordered data channel that is open or opening, and closes it at the end. */
export function dataChannelConnector(link: RTCDataChannel): TransportFactory {
  const transport = messageTransport((receive, end) => {
    link.binaryType = 'arraybuffer'
    link.bufferedAmountLowThreshold = MAX_UNSENT_BYTES
    link.onmessage = ({ data }: MessageEvent<ArrayBuffer>) => receive(data)
    link.onclose = end

    async function send(frame: Bytes): Promise<void> {
      if (link.readyState === 'connecting' || link.bufferedAmount > MAX_UNSENT_BYTES) {
        await new Promise((resolve) => (link.onopen = link.onbufferedamountlow = resolve))
      }
      link.send(frame)
    }
    return { send, close: () => link.close(), maxFrameBytes: MAX_FRAME_BYTES }
  })
  return () => transport
}
