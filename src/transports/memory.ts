import { checkNames } from '../base/errors.js'
import { channel } from '../channel/channel.js'
import type { Transport, TransportFactory } from '../channel/transport.js'

/** Options of {@link memoryPipe}. */
export interface MemoryPipeOptions {
  /** How many frames each direction holds before the sender has to wait. Default 100. */
  capacity?: number
  /** Makes the pipe a medium with a largest frame, so that longer messages travel in chunks. */
  maxFrameBytes?: number
}

/** The far end of a pipe that one side has opened, until the other side takes it. */
interface Offer {
  side: string
  docId: string
  transport: Transport
}

/**
 * Two factories, one for each end of a pipe in this process. It carries real encoded frames, and each
 * document meets only its namesake. If both connections have the `reconnect` option, their next attempts
 * meet in a new pipe.
 */
export function memoryPipe(options: MemoryPipeOptions = {}): [TransportFactory, TransportFactory] {
  checkNames('option', options, ['capacity', 'maxFrameBytes'])
  const { capacity = 100, maxFrameBytes } = options
  const offers = new Set<Offer>()

  const end = (side: string): TransportFactory => {
    return ({ docId, signal }) => {
      const theirs = [...offers].filter((offer) => offer.side !== side)
      // A multiplexer or a server asks with no id, since it learns the document from the other end.
      const match =
        theirs.find((offer) => offer.docId === docId) ?? theirs.find((offer) => !offer.docId || !docId)
      if (match && offers.delete(match)) return match.transport

      const [localSender, farReceiver] = channel<Uint8Array>(capacity)
      const [farSender, remoteReceiver] = channel<Uint8Array>(capacity)
      const transport = { localSender: farSender, remoteReceiver: farReceiver, maxFrameBytes }
      const offer = { side, docId, transport }
      if (!signal.aborted) offers.add(offer)
      signal.addEventListener('abort', () => offers.delete(offer))
      return { localSender, remoteReceiver, maxFrameBytes }
    }
  }
  return [end('left'), end('right')]
}
