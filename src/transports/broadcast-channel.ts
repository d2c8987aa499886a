import { SyncError } from '../base/errors.js'
import type { Frame, TransportFactory } from '../channel/transport.js'
import { messageTransport } from './custom/messages.js'

/**
 * Syncs any number of tabs or threads, over one `BroadcastChannel` for each document. Members trust
 * each other, so put the signed-in user in `name`.
 */
export function broadcastChannelConnector(name = 'ysync'): TransportFactory {
  const factory: TransportFactory = ({ docId }) => {
    if (typeof BroadcastChannel === 'undefined') {
      throw new SyncError('transport-failed', 'This platform has no BroadcastChannel', { retryable: false })
    }
    // As JSON, so that no two pairs of name and document share a channel.
    const medium = new BroadcastChannel(JSON.stringify([name, docId]))
    return messageTransport((receive) => {
      medium.onmessage = ({ data }: MessageEvent<Frame>) => receive(data)
      return {
        send: (frame) => medium.postMessage(frame),
        close: () => medium.close(),
        broadcast: true,
        fireAndForget: true,
      }
    })
  }
  return Object.assign(factory, { reconnect: true, subdocs: true })
}
