// The public ways to make a transport that may be a broadcast medium. Each brings the link for such a
// medium along, so an app that only uses WebSockets does not download it.
import {
  channel as createChannel,
  type ChannelOptions,
  type Receiver,
  type Sender,
} from './channel/channel.js'
import type { Transport, TransportFactory } from './channel/transport.js'
import { supportGroups } from './link/group/group-link.js'
import * as tabs from './transports/broadcast-channel.js'
import * as messages from './transports/custom/messages.js'
import type { OpenMedium } from './transports/custom/messages.js'
import * as streams from './transports/custom/stream.js'
import type { ByteStreams, NodeReadable, NodeWritable, StreamOptions } from './transports/custom/stream.js'
import * as text from './transports/custom/text.js'

/** A bounded queue with many producers and one consumer, which keeps order and never drops an item. */
export function channel<T>(capacity: number, options: ChannelOptions = {}): [Sender<T>, Receiver<T>] {
  supportGroups()
  return createChannel(capacity, options)
}

/** A transport over any medium that carries whole binary messages, in order. It starts listening at once. */
export function messageTransport(open: OpenMedium): Transport {
  supportGroups()
  return messages.messageTransport(open)
}

/**
 * Like {@link messageTransport}, for a medium that carries only text. Each frame travels as one string
 * of Base64, and the medium's `maxFrameBytes` is the length of its longest string.
 */
export function textTransport(open: OpenMedium<string, string>): Transport {
  supportGroups()
  return text.textTransport(open)
}

/**
 * A transport over a byte stream: a Node duplex such as a TCP socket, or `{ readable, writable }`. Each
 * frame goes behind its length. The streams must carry nothing else, and end with the transport.
 */
export function streamTransport(
  stream: (NodeReadable & NodeWritable) | ByteStreams,
  options: StreamOptions = {},
): Transport {
  supportGroups()
  return streams.streamTransport(stream, options)
}

/**
 * Syncs any number of tabs or threads, over one `BroadcastChannel` for each document. Members trust
 * each other, so put the signed-in user in `name`.
 */
export function broadcastChannelConnector(name = 'ysync'): TransportFactory {
  supportGroups()
  return tabs.broadcastChannelConnector(name)
}
