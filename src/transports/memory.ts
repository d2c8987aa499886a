import { channel } from '../channel/channel.js'
import type { Transport, TransportFactory } from '../channel/transport.js'

/** Options of {@link memoryPipe}. */
export interface MemoryPipeOptions {
  /** How many frames each direction holds before the sender has to wait. Default 100. */
  capacity?: number
  /** Makes the pipe a medium with a largest frame, so that longer messages travel in chunks. */
  maxFrameBytes?: number
}

/**
 * Two factories, one for each end of a pipe in this process. It carries real encoded frames. If both
 * connections have the `reconnect` option, their next attempts meet in a new pipe.
 */
export function memoryPipe(options: MemoryPipeOptions = {}): [TransportFactory, TransportFactory] {
  const { capacity = 100, maxFrameBytes } = options
  /** The far end of the pipe that one side has opened, until the other side takes it. */
  let waiting: { side: string; transport: Transport } | undefined

  const end = (side: string): TransportFactory => {
    return ({ signal }) => {
      const offered = waiting
      waiting = undefined
      if (offered && offered.side !== side) return offered.transport

      const [localSender, farReceiver] = channel<Uint8Array>(capacity)
      const [farSender, remoteReceiver] = channel<Uint8Array>(capacity)
      const offer = {
        side,
        transport: { localSender: farSender, remoteReceiver: farReceiver, maxFrameBytes },
      }
      waiting = offer
      signal.addEventListener('abort', () => {
        if (waiting === offer) waiting = undefined
      })
      return { localSender, remoteReceiver, maxFrameBytes }
    }
  }
  return [end('left'), end('right')]
}
