import type { EventEmitter } from 'eventemitter3'
import { toSyncError, type SyncError } from './errors.js'

type Name<Events extends object> = EventEmitter.EventNames<Events>
type Listener<Events extends object, N extends Name<Events>> = EventEmitter.EventListener<Events, N>
type Values<Events extends object, N extends Name<Events>> = EventEmitter.EventArgs<Events, N>

interface Subscription<Events extends object> {
  name: Name<Events>
  listener: unknown
  context: unknown
  once: boolean
}

/** An emitter with the interface of eventemitter3, which costs a browser far more to download. */
export abstract class Emitter<Events extends object> implements EventEmitter<Events> {
  /** Replaced and never changed, so that a listener can come or go during an event. */
  #all: Subscription<Events>[] = []

  /** @internal Vue and its kin wrap only plain objects, and private members cannot be reached through a wrapper. */
  get [Symbol.toStringTag](): string {
    return 'EventEmitter'
  }

  /** Adds a listener, which is called with `context` as its `this`. */
  on<N extends Name<Events>>(name: N, listener: Listener<Events, N>, context?: unknown): this {
    return this.#add(name, listener, context, false)
  }

  /** Adds a listener for the next event only. */
  once<N extends Name<Events>>(name: N, listener: Listener<Events, N>, context?: unknown): this {
    return this.#add(name, listener, context, true)
  }

  /** Removes a listener, or with none given all of that event's. */
  off<N extends Name<Events>>(
    name: N,
    listener?: Listener<Events, N>,
    context?: unknown,
    once?: boolean,
  ): this {
    this.#all = this.#all.filter(
      (each) =>
        each.name !== name ||
        (listener &&
          (each.listener !== listener || (once && !each.once) || (context && each.context !== context))),
    )
    return this
  }

  /** The same as `on`. */
  addListener<N extends Name<Events>>(name: N, listener: Listener<Events, N>, context?: unknown): this {
    return this.on(name, listener, context)
  }

  /** The same as `off`. */
  removeListener<N extends Name<Events>>(
    name: N,
    listener?: Listener<Events, N>,
    context?: unknown,
    once?: boolean,
  ): this {
    return this.off(name, listener, context, once)
  }

  /** Removes the listeners of one event, or of all. */
  removeAllListeners(name?: Name<Events>): this {
    this.#all = this.#all.filter((each) => name && each.name !== name)
    return this
  }

  /** The events that have listeners. */
  eventNames(): Name<Events>[] {
    return [...new Set(this.#all.map(({ name }) => name))]
  }

  /** The listeners of an event. */
  listeners<N extends Name<Events>>(name: N): Listener<Events, N>[] {
    return this.#all
      .filter((each) => each.name === name)
      .map(({ listener }) => listener as Listener<Events, N>)
  }

  /** How many listeners an event has. */
  listenerCount(name: Name<Events>): number {
    return this.listeners(name).length
  }

  /** Calls an event's listeners, and returns whether it had any. */
  emit<N extends Name<Events>>(name: N, ...values: Values<Events, N>): boolean {
    let isHeard = false
    for (const each of this.#all) {
      if (each.name !== name) continue
      const listener = each.listener as Listener<Events, N>
      isHeard = true
      if (each.once) this.off(name, listener, undefined, true)
      Reflect.apply(listener, each.context ?? this, values)
    }
    return isHeard
  }

  /** @internal */
  abstract report(error: SyncError): void

  /** @internal Like `emit`, but a listener cannot throw into the code that calls this. */
  notify<N extends Name<Events>>(name: N, ...values: Values<Events, N>): boolean {
    try {
      return this.emit(name, ...values)
    } catch (thrown) {
      const error = toSyncError(thrown, 'callback-failed', `A "${String(name)}" listener threw`)
      if (name === 'error') console.error(error)
      else this.report(error)
      return true
    }
  }

  #add(name: Name<Events>, listener: unknown, context: unknown, once: boolean): this {
    if (typeof listener !== 'function') throw new TypeError('The listener must be a function')
    this.#all = [...this.#all, { name, listener, context, once }]
    return this
  }
}
