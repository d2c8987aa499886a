import { systemClock } from '../../base/clock.js'
import { atLeast, SyncError } from '../../base/errors.js'
import { ignorable, ignore } from '../../base/promises.js'
import { toBytes } from '../../channel/frames.js'
import type { Bytes, MediumTraits, Transport } from '../../channel/transport.js'
import { MAX_MESSAGE_BYTES } from '../../protocol/messages.js'
import { FrameReader, withLength } from './framing.js'
import { CLOSE_GRACE_MS, messageTransport, traitsOf } from './messages.js'

/** What is used of a Node `Readable`. */
export interface NodeReadable extends AsyncIterable<unknown> {
  /** Frees it. */
  destroy(): unknown
}

/** What is used of a Node `Writable`. */
export interface NodeWritable {
  /** Returns false when the writer should wait. */
  write(bytes: Uint8Array, done: (error?: Error | null) => void): boolean
  /** Ends it after what was written. */
  end(): unknown
  /** Frees it. */
  destroy(): unknown
  /** Listens for its failure. */
  on(event: 'error', listener: (error: Error) => void): unknown
}

/** One stream for each direction, from Node or WHATWG. */
export interface ByteStreams {
  /** What the peer writes. */
  readable: NodeReadable | Pick<ReadableStream<unknown>, 'locked'>
  /** What the peer reads. */
  writable: NodeWritable | Pick<WritableStream<unknown>, 'locked'>
}

/** Options of {@link streamTransport}. */
export interface StreamOptions extends MediumTraits {
  /** A longer frame is refused from its header alone. Default 128 MiB. A factory's request has the context's limit. */
  maxMessageBytes?: number | undefined
}

interface Source {
  read(): Promise<{ done?: boolean; value?: unknown }>
  destroy(): unknown
}

interface Sink {
  write(bytes: Bytes): Promise<unknown>
  end(): unknown
  destroy(): unknown
}

/**
 * A transport over a byte stream: a Node duplex such as a TCP socket, or `{ readable, writable }`. Each
 * frame goes behind its length. The streams must carry nothing else, and end with the transport.
 */
export function streamTransport(
  stream: (NodeReadable & NodeWritable) | ByteStreams,
  options: StreamOptions = {},
): Transport {
  const { readable, writable } = checked(stream)
  const frames = new FrameReader(atLeast(1, 'maxMessageBytes', options.maxMessageBytes ?? MAX_MESSAGE_BYTES))

  return messageTransport((receive, end) => {
    const source = 'getReader' in readable ? webSource(readable) : nodeSource(readable)
    const sink = 'getWriter' in writable ? webSink(writable) : nodeSink(writable, end)

    // It reads on after the core has closed: unread input would make TCP discard our last frames.
    async function read(): Promise<void> {
      for (let piece; !(piece = await source.read()).done;) {
        let room: Promise<void> | undefined
        for (const frame of frames.add(toBytes(piece.value))) room = receive(frame)
        await room
      }
      if (frames.isMidFrame) throw new SyncError('disconnected', 'The stream ended in the middle of a frame')
    }
    const reading = read().then(end, end)

    async function close(): Promise<void> {
      let cancel = ignore
      const late = new Promise<void>((resolve) => (cancel = systemClock.after(CLOSE_GRACE_MS, resolve, true)))
      await Promise.race([Promise.allSettled([sink.end(), reading]), late])
      cancel()
      await Promise.all([source.destroy(), sink.destroy()])
    }
    return { ...traitsOf(options), send: (frame) => sink.write(withLength(frame) as Bytes), close }
  })
}

function checked(stream: unknown): {
  readable: NodeReadable | ReadableStream<unknown>
  writable: NodeWritable | WritableStream<Bytes>
} {
  const has = (value: unknown, method: string): boolean =>
    typeof (value as Record<string, unknown> | undefined)?.[method] === 'function'
  const pair = has(stream, 'write') ? { readable: stream, writable: stream } : stream
  const { readable, writable } = (pair ?? {}) as ReturnType<typeof checked>
  const canRead = has(readable, 'getReader') || has(readable, 'read')
  if (canRead && (has(writable, 'getWriter') || has(writable, 'write'))) return { readable, writable }
  const example = '{ readable: child.stdout, writable: child.stdin }'
  throw new SyncError(
    'invalid-argument',
    `streamTransport takes a duplex stream, or a pair such as ${example}`,
  )
}

function nodeSource(stream: NodeReadable): Source {
  const pieces = stream[Symbol.asyncIterator]()
  return { read: () => pieces.next(), destroy: () => stream.destroy() }
}

function nodeSink(stream: NodeWritable, onError: (error: Error) => void): Sink {
  stream.on('error', onError)
  return {
    write: (bytes) =>
      new Promise<void>((resolve, reject) => {
        const hasRoom = stream.write(bytes, (error) => (error ? reject(error) : resolve()))
        if (hasRoom) resolve()
      }),
    end: () => stream.end(),
    destroy: () => stream.destroy(),
  }
}

/** Safari's streams cannot be iterated. */
function webSource(stream: ReadableStream<unknown>): Source {
  const reader = stream.getReader()
  return { read: () => reader.read(), destroy: () => reader.cancel() }
}

function webSink(stream: WritableStream<Bytes>): Sink {
  const writer = stream.getWriter()
  return {
    write(bytes) {
      // A failed write also rejects `ready`, now or for the next frame.
      void ignorable(writer.write(bytes))
      return writer.ready
    },
    end: () => writer.close(),
    destroy: () => writer.abort(),
  }
}
