import { SyncError } from '../base/errors.js'
import { channel } from '../channel/channel.js'
import { MAX_UNREAD_BYTES, type Frame, type TransportFactory } from '../channel/transport.js'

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
    const [localSender, localReceiver] = channel<Uint8Array>(100)
    // The medium cannot be paused, so what arrives unread has a bound in bytes.
    const [remoteSender, remoteReceiver] = channel<Frame>(Infinity, { maxBytes: MAX_UNREAD_BYTES })
    medium.onmessage = ({ data }: MessageEvent<Frame>) => remoteSender.trySend(data)

    const send = async (): Promise<void> => {
      for await (const frame of localReceiver) medium.postMessage(frame)
    }
    const stop = (error?: unknown): void => {
      remoteSender.close(error)
      medium.close()
    }
    send().then(stop, stop)
    return { localSender, remoteReceiver, broadcast: true }
  }
  return Object.assign(factory, { reconnect: true, subdocs: true })
}
