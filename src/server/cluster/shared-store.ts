import { SyncError } from '../../base/errors.js'
import { after, ignore, type Awaitable } from '../../base/promises.js'
import type { Transport, TransportFactory } from '../../channel/transport.js'
import type { Connection } from '../../connection/connection.js'
import type { Delivery } from '../../content/content.js'
import type { Document } from '../../context/document.js'
import { ServingDocument } from '../../context/serving-document.js'
import { EVERYONE, GroupLink } from '../../link/group/group-link.js'
import type { GroupMember } from '../../link/group/members.js'
import type { LinkHost } from '../../link/host.js'
import type { OwnedEntry } from '../../presence/path.js'
import { KEEP_ALIVE } from '../../protocol/codec.js'
import type { Message, Stamp } from '../../protocol/messages.js'
import type { OutgoingUpdate } from '../../room/member.js'
import { WaitingFeed } from '../../serving/feed.js'
import type { ServingRoom } from '../../serving/room.js'

/** Another server's update, held unsaved until that server says that it has saved it. */
interface Expected {
  posted: number
  onSaved: () => void
}

/** The medium is the servers' own, so they need not spare it as clients spare a server. */
export const RECONNECT = { maxDelayMs: 1000 }

/** Joins a document to a medium of servers, for as long as it is in memory. */
export function joinServers(document: Document, factory: TransportFactory): Connection {
  if (!(document instanceof ServingDocument))
    throw new SyncError('invalid-argument', 'Only a server can join a cluster')
  const { room } = document
  const { clock, limits } = room.env
  const connection = document.follow(
    factory,
    { reconnect: RECONNECT },
    (host, _room, transport) => new SharedStoreLink(host, room, transport),
  )

  // A server may store an edit and go away unheard. While the medium is up that is rare, so reads are too.
  let readAt = clock.now()
  let cancel: () => void
  const poll = (): void => {
    cancel = clock.after(limits.timeoutMs * (1 - clock.random() / 2), poll, true)
    if (clock.now() - readAt < limits.timeoutMs * (connection.synced ? 7 : 0.5)) return
    readAt = clock.now()
    void room.refresh(connection.link)
  }
  poll()
  return connection.on('close', () => cancel())
}

/** Servers that share one store: each edit is written by the one that took it, and losses are repaired from there. */
class SharedStoreLink extends GroupLink {
  declare readonly room: ServingRoom
  /** How many of our updates are in the store. */
  #saved = 0
  /** Those of a server that has gone need no care: they are written here after their grace. */
  readonly #expected = new WeakMap<GroupMember, Expected[]>()
  readonly #known = new WeakSet<GroupMember>()
  #isSaving = false
  #dropped = 0

  constructor(host: LinkHost, room: ServingRoom, transport: Transport) {
    super(host, room, transport, WaitingFeed)
  }

  override putUpdate(outgoing: OutgoingUpdate, forced: boolean): boolean {
    const isPut = super.putUpdate(outgoing, forced)
    if (isPut) this.#reportSaved()
    return isPut
  }

  override put(frame: Uint8Array, forced: boolean, entries?: readonly OwnedEntry[]): boolean {
    return this.post(frame, this.stamp(EVERYONE), forced, entries && writeOwners(entries))
  }

  /** Whatever was posted before we subscribed is in the store, or with a server that will answer. */
  protected override greet(): void {
    super.greet()
    void this.room.refresh(this)
  }

  /** The others have our content from the store, and none is a stock tab. */
  protected override introduce(): void {
    this.askAll()
  }

  protected override stamp(to: number): Stamp {
    const stamp = super.stamp(to)
    stamp.saved = this.#saved
    return stamp
  }

  protected override dispatch(
    message: Message,
    stamp: Stamp,
    member: GroupMember,
    note: Message | undefined,
  ): Awaitable<void> {
    const owned =
      message.type === 'presence' ? { ...message, entries: readOwners(message.entries, note) } : message
    return after(super.dispatch(owned, stamp, member, note), () => this.#onStamp(stamp, member))
  }

  protected override saverFor({ posted }: Stamp, member: GroupMember): Delivery['save'] {
    const expected = this.#expected.get(member) ?? []
    this.#expected.set(member, expected)
    return (update) => {
      const onSaved = this.room.stored?.borrow(update)
      if (onSaved) expected.push({ posted, onSaved })
    }
  }

  /** Tells the other servers when our updates are saved, so that they need not write them too. */
  #reportSaved(): void {
    const { stored } = this.room
    const { posted } = this
    if (!stored || this.#isSaving || this.#saved === posted) return
    this.#isSaving = true
    stored.flush().then(() => {
      this.#isSaving = false
      this.#saved = posted
      this.put(KEEP_ALIVE, true)
      this.#reportSaved()
    }, ignore)
  }

  #onStamp({ posted, saved }: Stamp, member: GroupMember): void {
    const expected = this.#expected.get(member)
    while (expected?.[0] && expected[0].posted <= saved) expected.shift()?.onSaved()
    // It may be gone before it can answer, but what it saved is in the store.
    const isMissed = saved > Math.max(0, member.received)
    // What looked like an earlier life may have been imported on purpose. If so, the store has it.
    const dropped = saved < posted ? this.#dropped : (this.room.past?.dropped ?? 0)
    // One that has just loaded the document may have a later life of it.
    const isNew = !this.#known.has(member)
    this.#known.add(member)
    if (isMissed || isNew || dropped > this.#dropped) void this.room.refresh(this)
    this.#dropped = dropped
  }
}

/** The message that says whose these entries are. */
function writeOwners(entries: readonly OwnedEntry[]): Message | undefined {
  const identities = entries.map(({ identity }) => identity)
  return identities.some(Boolean) ? { type: 'stateless', payload: JSON.stringify(identities) } : undefined
}

function readOwners(entries: readonly OwnedEntry[], note: Message | undefined): readonly OwnedEntry[] {
  if (note?.type !== 'stateless') return entries
  const identities = JSON.parse(note.payload) as (string | null)[]
  return entries.map((entry, index) => ({ ...entry, identity: identities[index] ?? undefined }))
}
