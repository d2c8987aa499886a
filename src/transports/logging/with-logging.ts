import { describe, SyncError } from '../../base/errors.js'
import type { Receiver, Sender } from '../../channel/channel.js'
import { checkMade, isTransport, toFactory } from '../../channel/source.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import { FrameDescriber } from './describe-frame.js'

/**
 * The same transport, but with a line logged for each message, and when it opens, fails or closes. For
 * finding out why a link does not sync. Tokens are hidden, and of content only the size is shown.
 *
 * @param log Takes each line. By default `console.error`, since standard output may be the transport.
 */
export function withLogging(
  source: TransportFactory | Transport,
  log: (line: string) => void = (line) => console.error(line),
): TransportFactory {
  const factory = toFactory(source, 'withLogging')
  if (typeof log !== 'function') {
    throw new SyncError('invalid-argument', 'withLogging takes a function for each line, such as console.log')
  }

  const logged: TransportFactory = (request) => {
    const describer = new FrameDescriber(request.docId, request.token)
    const prefix = request.docId && `${JSON.stringify(request.docId)} `
    const say = (line: string): void => log(prefix + line)
    const sayFrame = (arrow: string) => (frame: unknown) => {
      for (const line of describer.describe(frame)) say(`${arrow} ${line}`)
    }
    const sayEnd = (what: string, reason: unknown): void => {
      const code = reason instanceof SyncError ? ` (${reason.code})` : ''
      say(reason === undefined ? what : `${what}${code}: ${describer.quote(describe(reason))}`)
    }

    const watch = (made: unknown): Transport => {
      const transport = checkMade(made)
      say('opened')
      void transport.remoteReceiver.closed.then((reason) => sayEnd('closed', reason))
      return {
        ...transport,
        localSender: watchSender(transport.localSender, sayFrame('->')),
        remoteReceiver: watchReceiver(transport.remoteReceiver, sayFrame('<-')),
      }
    }
    const fail = (error: unknown): never => {
      sayEnd('failed to open', error)
      throw error
    }

    say('opening')
    try {
      const made = factory(request)
      return isTransport(made) ? watch(made) : Promise.resolve(made).then(watch).catch(fail)
    } catch (error) {
      return fail(error)
    }
  }
  return Object.assign(logged, { reconnect: factory.reconnect, subdocs: factory.subdocs })
}

// These add no queue of their own, so backpressure stays as it was.

function watchSender<T>(sender: Sender<T>, onItem: (item: T) => void): Sender<T> {
  return {
    send(item) {
      onItem(item)
      return sender.send(item)
    },
    trySend(item) {
      const isSent = sender.trySend(item)
      if (isSent) onItem(item)
      return isSent
    },
    drained: () => sender.drained(),
    close: (reason) => sender.close(reason),
    get queuedBytes() {
      return sender.queuedBytes
    },
    closed: sender.closed,
  }
}

function watchReceiver<T>(receiver: Receiver<T>, onItem: (item: T) => void): Receiver<T> {
  const seen = (items: T[]): T[] => {
    for (const item of items) onItem(item)
    return items
  }
  return {
    receiveAll: () => receiver.receiveAll().then(seen),
    tryReceiveAll: () => seen(receiver.tryReceiveAll()),
    close: (reason) => receiver.close(reason),
    closed: receiver.closed,
    async *[Symbol.asyncIterator]() {
      for await (const item of receiver) yield* seen([item])
    },
  }
}
