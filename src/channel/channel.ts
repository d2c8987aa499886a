import { atLeast, SyncError } from '../base/errors.js'
import { deferred, type Deferred } from '../base/promises.js'

/** What both ends of a channel can do. */
export interface ChannelEnd {
  /** Ends the channel for both sides. Only the first call counts. */
  close(reason?: unknown): void
  /** Resolves with the reason as soon as either end closes, even while items are still queued. */
  readonly closed: Promise<unknown>
}

/** The writing end of a {@link channel}. When it closes, all that it sent is still delivered. */
export interface Sender<T> extends ChannelEnd {
  /**
   * Resolves `true` once there is room, or `false` if the channel closed without taking the item.
   * Never rejects, and calls that nobody awaits keep their order.
   */
  send(item: T): Promise<boolean>
  /** Queues the item only if there is room now. */
  trySend(item: T): boolean
  /** The memory that unread items hold: their `byteLength`, plus 64 each. */
  readonly queuedBytes: number
  /** Resolves once the receiver has taken everything (a `for await` loop: dealt with it), or on close. */
  drained(): Promise<void>
}

/** The reading end of a {@link channel}, for one consumer. Iteration ends, and never throws, on close. */
export interface Receiver<T> extends ChannelEnd, AsyncIterable<T> {
  /** Waits for an item, then takes all that wait. An empty result means that the channel is over. */
  receiveAll(): Promise<T[]>
  /** Takes all that wait now, which may be none. */
  tryReceiveAll(): T[]
}

/** Options of {@link channel}. */
export interface ChannelOptions {
  /**
   * For a medium that cannot be paused, and so cannot await `send`: once more than this many bytes
   * wait, the next send closes the channel with a retryable `buffer-overflow` error.
   */
  maxBytes?: number
  /** @internal Called when an item arrives and none was waiting. It spares a consumer a promise for each batch. */
  onFirst?: () => void
}

const ITEM_OVERHEAD_BYTES = 64

function weigh(item: unknown): number {
  const sized = item as { byteLength?: number; size?: number } | undefined
  return (sized?.byteLength ?? sized?.size ?? 0) + ITEM_OVERHEAD_BYTES
}

/** A bounded queue with many producers and one consumer, which keeps order and never drops an item. */
export function channel<T>(capacity: number, options: ChannelOptions = {}): [Sender<T>, Receiver<T>] {
  const queue = new Queue<T>(
    Math.floor(atLeast(1, 'capacity', capacity)),
    atLeast(1, 'maxBytes', options.maxBytes ?? Infinity),
    options.onFirst,
  )
  return [queue, new Reader(queue)]
}

class Queue<T> implements Sender<T> {
  queuedBytes = 0
  isOpen = true
  /** Whether a `for await` loop is still dealing with the item that it took. */
  isInHand = false
  /** Items past the capacity are here too, which keeps their order; their senders wait in `#blocked`. */
  items: T[] = []
  onReadable: (() => void) | undefined
  readonly #blocked: ((sent: boolean) => void)[] = []
  readonly #capacity: number
  readonly #maxBytes: number
  readonly #onFirst: (() => void) | undefined
  #drained: Deferred<void> | undefined
  #closed: Deferred<unknown> | undefined
  #reason: unknown

  constructor(capacity: number, maxBytes: number, onFirst?: () => void) {
    this.#onFirst = onFirst
    this.#capacity = capacity
    this.#maxBytes = maxBytes
  }

  get closed(): Promise<unknown> {
    this.#closed ??= deferred()
    if (!this.isOpen) this.#closed.resolve(this.#reason)
    return this.#closed.promise
  }

  send(item: T): Promise<boolean> {
    const sent = this.#push(item)
    if (!sent || this.items.length <= this.#capacity) return Promise.resolve(sent)
    return new Promise((resolve) => this.#blocked.push(resolve))
  }

  trySend(item: T): boolean {
    return this.items.length < this.#capacity && this.#push(item)
  }

  drained(): Promise<void> {
    const isBusy = this.isOpen && (this.items.length > 0 || this.isInHand)
    return isBusy ? (this.#drained ??= deferred()).promise : Promise.resolve()
  }

  close(reason?: unknown, deliverBlocked = true): void {
    if (!this.isOpen) return
    this.isOpen = false
    if (!deliverBlocked) this.#forget(this.items.splice(this.#capacity))
    for (const resolve of this.#blocked.splice(0)) resolve(deliverBlocked)
    this.#reason = reason
    this.#closed?.resolve(reason)
    this.#drained?.resolve()
    this.#wake()
  }

  /** With `inHand` the items count as drained only at the next call. */
  take(count: number, inHand = false): T[] {
    this.isInHand = inHand
    let taken = this.items
    if (count < taken.length) taken = taken.splice(0, count)
    else this.items = []
    this.#forget(taken)
    if (this.#blocked.length) for (const resolve of this.#blocked.splice(0, count)) resolve(true)
    if (!this.items.length && !inHand) {
      this.#drained?.resolve()
      this.#drained = undefined
    }
    return taken
  }

  #push(item: T): boolean {
    if (this.queuedBytes > this.#maxBytes) {
      this.close(new SyncError('buffer-overflow', `Over ${this.#maxBytes} bytes arrived unread; reconnect`))
    }
    if (!this.isOpen) return false
    this.queuedBytes += weigh(item)
    if (this.items.push(item) === 1) this.#onFirst?.()
    this.#wake()
    return true
  }

  #forget(items: T[]): void {
    if (!this.items.length) this.queuedBytes = 0
    else for (const item of items) this.queuedBytes -= weigh(item)
  }

  #wake(): void {
    this.onReadable?.()
    this.onReadable = undefined
  }
}

class Reader<T> implements Receiver<T> {
  readonly #queue: Queue<T>

  constructor(queue: Queue<T>) {
    this.#queue = queue
  }

  get closed(): Promise<unknown> {
    return this.#queue.closed
  }

  close(reason?: unknown): void {
    this.#queue.close(reason, false)
  }

  receiveAll(): Promise<T[]> {
    return this.#receive(Infinity)
  }

  tryReceiveAll(): T[] {
    return this.#queue.take(Infinity)
  }

  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    for (let items; (items = await this.#receive(1)).length;) {
      try {
        yield items[0] as T
      } finally {
        this.#queue.take(0)
      }
    }
  }

  #receive(count: number): Promise<T[]> {
    const queue = this.#queue
    if (queue.items.length || !queue.isOpen) return Promise.resolve(queue.take(count, count === 1))
    if (queue.onReadable)
      return Promise.reject(new SyncError('invalid-argument', 'A channel has one consumer, not two'))
    // Taking a step later lets all that is sent in the same turn come along.
    return new Promise<void>((resolve) => (queue.onReadable = resolve)).then(() =>
      queue.items.length || !queue.isOpen ? queue.take(count, count === 1) : this.#receive(count),
    )
  }
}
