import { toSyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import { Feed, type FeedTarget } from '../link/feed.js'
import type { LinkedRoom } from '../link/host.js'
import type { Outbox } from '../link/outbox.js'

/** A feed from content whose diffs may take a while, or that can make none. */
export class WaitingFeed extends Feed {
  /** The last of the diffs that are still being made. */
  declare making: Promise<unknown> | undefined
  readonly #target: FeedTarget

  constructor(room: LinkedRoom, outbox: Outbox, target: FeedTarget) {
    super(room, outbox, target)
    this.#target = target
  }

  override catchUp(): void {
    if (!this.making) super.catchUp()
  }

  /** While a diff is being made the peer counts as behind, so that later news follows the diff. */
  override whenMade<T>(value: Awaitable<T>, send: (value: T) => void): Awaitable<void> {
    if (!this.making && !(value instanceof Promise)) return super.whenMade(value, send)
    this.isBehind = true
    const making: Promise<void> = Promise.all([value, this.making])
      .then(([made]) => {
        if (this.making === making) this.making = undefined
        if (this.#target.isOpen) return super.whenMade(made, send)
      })
      .catch((thrown: unknown) => this.#target.fail(toSyncError(thrown, 'transport-failed', 'No diff')))
    return (this.making = making)
  }

  protected override miss(updates: Uint8Array[]): void {
    super.miss(updates)
    const { backlog } = this
    if (backlog && 'updates' in backlog) for (const update of updates) this.hold(backlog.updates, update)
  }
}
