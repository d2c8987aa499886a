import type * as Y from 'yjs'
import { toSyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import { after, type Awaitable } from '../../base/promises.js'
import type { Transport } from '../../channel/transport.js'
import type { Delivery } from '../../content/content.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { foldDigest } from '../../protocol/digest.js'
import { GONE, type Message, type Stamp } from '../../protocol/messages.js'
import type { OutgoingUpdate } from '../../room/member.js'
import { NO_STATE, NO_UPDATE } from '../../updates/encoded.js'
import { checkStateVector } from '../../updates/inspect.js'
import type { Feed } from '../feed.js'
import type { LinkedRoom, LinkHost } from '../host.js'
import { Link } from '../link.js'
import { GroupMember } from './members.js'

export const EVERYONE = 0
/** Addresses a reply to a stock tab, which reads no stamps. No ysync member has this id. */
const STOCK = 1
const MAX_HELD = 256

const digestOf = (stateVector: Uint8Array, deletions: Uint8Array): number =>
  foldDigest(foldDigest(0, stateVector, Infinity), deletions, Infinity)

/**
 * A link to a medium where every member hears every frame. Each message has a stamp after it, which
 * addresses replies (a diff is safe only for the member that asked) and numbers updates (such media lose
 * frames). A digest of the content may follow, by which members see whom they need not ask.
 */
export class GroupLink extends Link {
  readonly echoes = false
  readonly isGreeting = false
  readonly isQuiet = false
  readonly takesStateless = true
  /** How many updates this member has posted. */
  protected posted = 0
  readonly #id = STOCK + 1 + Math.floor(this.env.clock.random() * 2 ** 48)
  readonly #members = new Map<number, GroupMember>()
  /** The latest state vector of each member that waits for an answer. */
  readonly #owed = new Map<number, Uint8Array>()
  /** The member whose answer we wait for. It usually makes asking the others needless. */
  #asked: GroupMember | undefined
  #digest: { stateVector: Uint8Array; value: number } | undefined
  /** Since when there has been content that the medium has never carried. */
  #unpostedAt: number | undefined
  #isAnswering = false
  #hasHeldBack = false
  /** When to say how many updates have been posted, so that a member can notice it lost the last. */
  #beaconAt = Infinity

  constructor(host: LinkHost, room: LinkedRoom, transport: Transport, FeedKind?: typeof Feed) {
    super(host, room, transport, FeedKind)
    // Stock tabs know no chunks, so they are used only where the medium needs them.
    this.outbox.allowChunks(!!transport.maxFrameBytes)
  }

  requestAck(): void {
    this.onCaughtUp()
  }

  requestToken(): boolean {
    return false
  }

  onPeerAccess(): void {
    if (this.host.peerAccess === 'write') this.askAll()
  }

  /** The medium cannot say whether anyone is there, so its members get a moment to fill an empty document. */
  override whenAnswered(doc: Y.Doc, action: () => void): (() => void) | undefined {
    if (doc.store.clients.size) return undefined
    const finish = (): void => {
      stop()
      action()
    }
    const onUpdate = (
      _update: Uint8Array,
      _origin: unknown,
      _doc: Y.Doc,
      { local }: Y.Transaction,
    ): unknown => local || finish()
    const cancel = this.env.clock.after(this.env.tickMs, finish)
    const stop = (): void => {
      cancel()
      doc.off('update', onUpdate)
    }
    doc.on('update', onUpdate)
    return stop
  }

  onWake(): void {
    this.askAll()
  }

  tick(now: number): void {
    const { retryMs, heartbeatMs } = this.env
    if (now >= this.#beaconAt) this.#postBeacon()
    this.onCaughtUp()
    for (const [id, member] of this.#members) {
      if (now - member.heldAt >= retryMs * 2) member.release()
      if (now - member.heardAt >= heartbeatMs * 3) this.#members.delete(id)
      else this.#compare(member, now)
    }
    this.#repair(now)
  }

  putUpdate({ frame }: OutgoingUpdate, forced: boolean): boolean {
    if (this.#holdsBack()) return true
    if (!this.post(frame, { ...this.stamp(EVERYONE), posted: this.posted + 1 }, forced)) return false
    this.posted++
    this.#beaconAt = this.env.clock.now() + this.env.tickMs
    return true
  }

  put(frame: Uint8Array, forced: boolean): boolean {
    return this.post(frame, this.stamp(EVERYONE), forced)
  }

  /** There may be nobody else, so a confirmation says only that the medium has taken the frames. */
  onCaughtUp(): void {
    const { confirmations } = this.host
    const { room, env } = this
    if (this.feed.isBehind || !this.isOpen) return
    if (this.#hasHeldBack && !room.isReadOnly) {
      this.#hasHeldBack = false
      this.#unpostedAt = undefined
      return this.feed.resend(NO_STATE)
    }
    // Edits that were refused are wanted again once this member may write.
    if (!confirmations.wants() && (room.isReadOnly || !confirmations.pending)) return
    if (this.#unpostedAt !== undefined) {
      // A member that is there asks for less, so unless someone waits it gets the time to.
      if (!confirmations.isFlushing && env.clock.now() - this.#unpostedAt < env.tickMs / 2) return
      this.#unpostedAt = undefined
      return this.feed.resend(NO_STATE)
    }
    const position = room.fanout.flushed
    const verdict = room.isReadOnly && confirmations.pending ? 'refused' : 'received'
    void this.outbox.drained().then(() => this.isOpen && confirmations.settle(position, verdict))
  }

  protected greet(): void {
    this.introduce()
    this.feed.sendPresence()
    this.#beaconAt = this.env.clock.now() + this.env.heartbeatMs
    void this.outbox.drained().then(() => this.isOpen && this.host.advance('synced'))
    this.onCaughtUp()
  }

  protected introduce(): void {
    if (!this.room.content.isEmpty) this.#unpostedAt = this.env.clock.now()
    this.askAll()
    // Only stock tabs need this, and it takes no stamp: members send presence when they hear the step 1.
    this.outbox.send(encode({ type: 'query-presence' }))
  }

  /** One member's bad frame is no reason to leave all the others. */
  protected receive(frame: unknown, now: number): Awaitable<void> {
    const report = (thrown: unknown): void =>
      this.host.report(toSyncError(thrown, 'invalid-frame', 'A member posted a bad frame'))
    try {
      return this.#receive(this.read(frame), now)?.catch(report)
    } catch (thrown) {
      report(thrown)
    }
  }

  protected commit(): void {
    this.#repair(this.env.clock.now())
  }

  /** No member can see another leave, so those who were reached through this one are said to be gone. */
  protected sayGoodbye(): void {
    if (this.#unpostedAt !== undefined && this.host.confirmations.pending) this.feed.resend(NO_STATE)
    const reached = this.room.presence.list().filter(({ owner }) => !owner?.isBroadcast)
    this.put(encode({ type: 'presence', entries: reached.map((entry) => ({ ...entry, state: GONE })) }), true)
  }

  #receive([message, stamp, note]: Message[], now: number): Awaitable<void> {
    if (!message) return
    if (stamp?.type !== 'stamp') return this.#fromStock(message)
    if (stamp.from === this.#id) return
    const member = this.#members.get(stamp.from) ?? new GroupMember()
    this.#members.set(stamp.from, member)
    member.heardAt = now
    if (message.type === 'chunk') {
      // Until its last chunk, an update that the stamp already counts is not missing.
      if (!this.#isForUs(stamp)) return
      member.askedAt = now
      return this.#receive(this.join(member.joiner, message), now)
    }
    member.posted = Math.max(member.posted, stamp.posted)
    if (note?.type === 'check') this.#noteDigest(member, note.digest, stamp, now)
    return this.dispatch(message, stamp, member, note)
  }

  #isForUs({ to }: Stamp): boolean {
    return to === EVERYONE || to === this.#id
  }

  protected dispatch(
    message: Message,
    stamp: Stamp,
    member: GroupMember,
    note: Message | undefined,
  ): Awaitable<void> {
    if (!this.#isForUs(stamp)) return
    switch (message.type) {
      case 'step1':
        // One who asks everyone, and can compare digests, will pick a member to ask.
        if (stamp.to === EVERYONE && note) this.#postBeacon()
        else this.#owe(stamp.from, message.stateVector)
        return stamp.to === EVERYONE ? this.feed.sendPresence() : undefined
      case 'step2':
        return after(this.#apply(message.update, true), () => {
          member.received = Math.max(member.received, stamp.posted)
          member.askedAt = -Infinity
          for (const other of this.#members.values()) other.cover(member.state?.digest ?? 0)
        })
      case 'update':
        if (stamp.posted === member.received + 1) member.received++
        return this.#apply(message.update, false, this.saverFor?.(stamp, member))
      case 'presence':
      case 'stateless':
        if (message.type === 'presence' && !message.entries.length) return
        if (!member.held.length) member.heldAt = member.heardAt
        if (member.held.push(() => this.room.guard(() => this.#act(message))) > MAX_HELD) member.release()
    }
  }

  /** What replaces the write to the store, for a member's update. */
  protected saverFor?(stamp: Stamp, member: GroupMember): Delivery['save']

  /** A message with no stamp is from a stock y-websocket tab. */
  #fromStock(message: Message): Awaitable<void> {
    if (message.type === 'step2' || message.type === 'update')
      return this.#apply(message.update, message.type === 'step2')
    if (message.type !== 'step1') return this.#act(message)
    this.#owe(STOCK, message.stateVector)
    this.feed.sendPresence()
  }

  #act(message: Message): void {
    if (!this.isOpen) return
    if (message.type === 'stateless') this.host.notify('stateless', message.payload)
    if (message.type === 'presence') this.room.presence.receive(message.entries, this)
  }

  #apply(update: Uint8Array, isAnswer: boolean, save?: Delivery['save']): Awaitable<void> {
    const { room } = this
    const { gaps } = room
    if (this.host.peerAccess === 'read') return
    return after(room.receive([update], { from: this, isAnswer, save }), () => {
      // The missing update may be from a member that we have never heard.
      if (room.gaps > gaps && !isAnswer) this.askAll()
    })
  }

  #owe(to: number, stateVector: Uint8Array): void {
    checkStateVector(stateVector)
    this.#owed.set(to, stateVector)
    if (!this.#isAnswering) this.#answerOwed()
  }

  /** Each answer can be the whole document, so they go out only as fast as the medium takes them. */
  #answerOwed(): void {
    const { room, outbox } = this
    this.#isAnswering = false
    for (const [to, stateVector] of this.#owed) {
      if (!this.isOpen) return
      const wait = outbox.isCongested ? outbox.drained() : this.#answer(to, stateVector)
      this.#isAnswering = !!wait
      if (wait) return void wait.then(() => room.guard(() => this.#answerOwed()))
    }
  }

  #answer(to: number, stateVector: Uint8Array): Awaitable<void> {
    this.#owed.delete(to)
    this.room.fanout.flush()
    // An empty answer still tells the asker to stop asking.
    const diff = this.#holdsBack() ? NO_UPDATE : this.room.content.diff(stateVector)
    return this.feed.whenMade(diff, (update) => {
      this.post(encode({ type: 'step2', update }), this.stamp(to), true)
      this.#onShared()
    })
  }

  /** A member has been posted all our content, or has shown that it has the same. */
  #onShared(): void {
    if (this.#unpostedAt === undefined) return
    this.#unpostedAt = undefined
    this.onCaughtUp()
  }

  /** A member that may only read at its server posts nothing, or another would upload its edits. */
  #holdsBack(): boolean {
    this.#hasHeldBack ||= this.room.isReadOnly
    return this.room.isReadOnly
  }

  get #ownDigest(): number {
    const { content } = this.room
    const stateVector = content.stateVector()
    if (this.#digest?.stateVector !== stateVector) {
      const deletions = content.diff(stateVector)
      this.#digest = {
        stateVector,
        value: digestOf(stateVector, deletions instanceof Promise ? NO_UPDATE : deletions),
      }
    }
    return this.#digest.value
  }

  #noteDigest(member: GroupMember, digest: number, { posted }: Stamp, at: number): void {
    const ownDigest = this.#ownDigest
    member.state = { digest, posted, at, ownDigest }
    member.cover(ownDigest)
    member.cover(digestOf(NO_STATE, NO_UPDATE))
    if (digest === ownDigest) this.#onShared()
  }

  /** Content that differs while nobody edits holds an update whose author may have left. */
  #compare(member: GroupMember, now: number): void {
    const { state } = member
    if (!state?.digest || state.digest === state.ownDigest || now - state.at < this.env.retryMs) return
    const pair = `${state.digest} ${state.ownDigest}`
    if (pair === member.compared || state.posted !== member.posted || state.ownDigest !== this.#ownDigest)
      return
    member.compared = pair
    member.received = -1
  }

  /** Asks one member at a time for what we lack. One that has gone silent is not asked again. */
  #repair(now: number): void {
    const isAwaited = (member?: GroupMember): boolean =>
      !!member?.isAhead && now - member.askedAt < this.env.retryMs
    if (isAwaited(this.#asked)) return
    const [next] = [...this.#members]
      .filter(([, member]) => member.isAhead && member.heardAt > member.askedAt && !isAwaited(member))
      .sort(([, a], [, b]) => a.askedAt - b.askedAt || 0)
    this.#asked = next?.[1]
    if (next) {
      next[1].askedAt = now
      return this.#ask(next[0])
    }
    // Only now, since one member may pass on a cursor that points at what another has yet to send us.
    for (const member of this.#members.values()) if (!member.isAhead) member.release()
  }

  protected askAll(): void {
    for (const member of this.#members.values()) member.received = -1
    this.#ask(EVERYONE)
  }

  #ask(to: number): void {
    this.post(
      encode({ type: 'step1', stateVector: this.room.content.stateVector() }),
      this.stamp(to),
      true,
      this.#note(),
    )
  }

  #postBeacon(): void {
    this.room.fanout.flush()
    this.#beaconAt = this.env.clock.now() + this.env.heartbeatMs
    this.post(KEEP_ALIVE, this.stamp(EVERYONE), false, this.#members.size ? this.#note() : undefined)
  }

  /** The digest is 0 where others must not count on our content. */
  #note(): Message {
    return { type: 'check', id: 0, digest: this.room.isReadOnly ? 0 : this.#ownDigest }
  }

  protected stamp(to: number): Stamp {
    return { type: 'stamp', from: this.#id, to, posted: this.posted, saved: 0 }
  }

  protected post(frame: Uint8Array, stamp: Stamp, forced: boolean, note?: Message): boolean {
    const stamped = pack([frame, note ? encode(stamp, note) : encode(stamp)])
    if (forced) this.outbox.send(stamped, stamp)
    return forced || this.outbox.offer(stamped, stamp)
  }
}
