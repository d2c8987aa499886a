import { ignore } from '../../base/promises.js'
import { GroupLink, type Member } from '../../core/link/group-link.js'
import type { Delivery } from '../../core/room/change.js'
import type { Outgoing } from '../../core/room/fanout.js'
import { KEEP_ALIVE } from '../../protocol/codec.js'
import type { Stamp } from '../../protocol/messages.js'

/** An update that is held unsaved, until the server that posted it says that it has saved it. */
interface Loan {
  posted: number
  release: () => void
}

/**
 * A link between servers that share one store. Each edit is written by the server that took it, and
 * losses are repaired from the store.
 */
export class ClusterLink extends GroupLink {
  /** Those of a member that has gone need no care: unreleased, they are written after their grace. */
  readonly #loans = new WeakMap<Member, Loan[]>()
  #isSaving = false

  protected override greet(): void {
    super.greet()
    // Whatever was posted before we subscribed is in the store, or with a member who will answer.
    void this.room.refresh(this.connection)
  }

  protected override putUpdate(outgoing: Outgoing, forced: boolean): boolean {
    const isSent = super.putUpdate(outgoing, forced)
    if (isSent) this.#vouch()
    return isSent
  }

  protected override saverFor({ posted }: Stamp, member: Member): Delivery['save'] {
    const loans = this.#loans.get(member) ?? []
    this.#loans.set(member, loans)
    return (update) => {
      const release = this.room.stored?.borrow(update)
      if (release) loans.push({ posted, release })
    }
  }

  protected override onStamp({ saved }: Stamp, member: Member): void {
    const loans = this.#loans.get(member)
    while (loans?.[0] && loans[0].posted <= saved) loans.shift()?.release()
    // It may be gone before it can answer, but what it saved is in the store.
    if (saved > Math.max(0, member.received)) void this.room.refresh(this.connection)
  }

  /** Tells the other servers when our updates are saved, so that they need not write them too. */
  #vouch(): void {
    const { stored } = this.room
    const { posted } = this
    if (!stored || this.#isSaving || this.saved === posted) return
    this.#isSaving = true
    stored.flush().then(() => {
      this.#isSaving = false
      this.saved = posted
      this.post(KEEP_ALIVE)
      this.#vouch()
    }, ignore)
  }
}
