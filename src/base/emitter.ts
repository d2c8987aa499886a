import { EventEmitter } from 'eventemitter3'
import { toSyncError, type SyncError } from './errors.js'

/** An emitter whose listeners cannot throw into the code that emits. */
export abstract class Emitter<Events extends object> extends EventEmitter<Events> {
  /** @internal Vue and its kin wrap only plain objects, and private members cannot be reached through a wrapper. */
  get [Symbol.toStringTag](): string {
    return 'EventEmitter'
  }

  /** @internal */
  abstract report(error: SyncError): void

  /** @internal */
  notify<Name extends EventEmitter.EventNames<Events>>(
    name: Name,
    ...values: EventEmitter.EventArgs<Events, Name>
  ): boolean {
    try {
      return this.emit(name, ...values)
    } catch (thrown) {
      const error = toSyncError(thrown, 'callback-failed', `A "${String(name)}" listener threw`)
      if (name === 'error') console.error(error)
      else this.report(error)
      return true
    }
  }
}
