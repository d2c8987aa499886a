import type { Delivery } from '../../content/content.js'
import type { OwnedEntry } from '../../presence/path.js'
import type { Message, Stamp } from '../../protocol/messages.js'
import type { GroupMember } from './members.js'

/** What members that share a store add to a link. */
export interface Sharing {
  /** How many of our updates are in that store. */
  readonly saved: number
  onGreet(): void
  onPosted(): void
  /** What replaces the write to the store, for a member's update. */
  saverFor(stamp: Stamp, member: GroupMember): Delivery['save']
  /** Called after each stamped frame has been dealt with. */
  onStamp(stamp: Stamp, member: GroupMember): void
  /** The message that says whose these entries are, and its reading. */
  writeOwners(entries: readonly OwnedEntry[]): Message | undefined
  readOwners(entries: readonly OwnedEntry[], note: Message | undefined): readonly OwnedEntry[]
}
