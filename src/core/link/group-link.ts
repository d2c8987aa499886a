import { toSyncError } from '../../base/errors.js'
import { pack } from '../../base/pack.js'
import { Joiner } from '../../protocol/chunks.js'
import { encode, KEEP_ALIVE } from '../../protocol/codec.js'
import { GONE, type Capability, type Message, type Stamp } from '../../protocol/messages.js'
import { checkStateVector, NO_UPDATE } from '../../updates/inspect.js'
import type { Delivery } from '../room/change.js'
import type { Outgoing } from '../room/fanout.js'
import { Link } from './link.js'

const EVERYONE = 0
/** Addresses a reply to a stock tab, which reads no stamps. No ysync member has this id. */
const STOCK = 1

/** What is known of another member. */
export interface Member {
  /** How many updates it has posted, and how many of those we have; -1 until it has answered us. */
  posted: number
  received: number
  heardAt: number
  askedAt: number
  joiner: Joiner
}

/**
 * A link to a medium where every member hears every frame. Each frame ends with a stamp, which addresses
 * replies (a diff is safe only for the member that asked) and numbers updates (such media lose frames).
 */
export class GroupLink extends Link {
  /** How many updates this member has posted, and how many of those are in a store that all share. */
  protected posted = 0
  protected saved = 0
  readonly #id = STOCK + 1 + Math.floor(this.room.ctx.clock.random() * 2 ** 48)
  readonly #members = new Map<number, Member>()
  /** The latest state vector of each member that waits for an answer. */
  readonly #owed = new Map<number, Uint8Array>()
  #isAnswering = false
  #hasHeldBack = false
  /** When to say how many updates have been posted, so that a member can notice it lost the last. */
  #beaconAt = Infinity

  /** Called after each stamped frame has been dealt with. */
  protected onStamp?(stamp: Stamp, member: Member): void
  /** What replaces the write to the store, for a member's update. */
  protected saverFor?(stamp: Stamp, member: Member): Delivery['save']

  requestReceipt(): void {
    this.onCaughtUp()
  }

  tell(capability: Capability, message: Message): boolean {
    if (capability === 'stateless') this.post(encode(message))
    return capability === 'stateless'
  }

  onPeerAccess(): void {
    if (this.connection.peerAccess === 'write') this.#ask(EVERYONE)
  }

  tick(now: number): void {
    if (this.#hasHeldBack && !this.room.isReadOnly) {
      // Members see this as an update that they lost, and ask.
      this.#hasHeldBack = false
      this.posted++
      this.#postBeacon()
    }
    if (now >= this.#beaconAt) this.#postBeacon()
    for (const [id, member] of this.#members) {
      if (now - member.heardAt >= this.room.ctx.timing.heartbeatMs * 3) this.#members.delete(id)
      else if (member.heardAt > member.askedAt) this.#repair(id, member, now)
    }
  }

  protected greet(): void {
    const { connection, room, outbox } = this
    // Stock tabs know no chunks, so they are used only where the medium needs them.
    outbox.allowChunks(!!this.transport.maxFrameBytes)
    this.#ask(EVERYONE)
    // Only stock tabs need this, and it takes no stamp: members send presence with their answer.
    if (!connection.isCluster) outbox.send(encode({ type: 'query-presence' }))
    this.sendPresence()
    this.#beaconAt = room.ctx.clock.now() + room.ctx.timing.heartbeatMs
    void this.transport.localSender.drained().then(() => {
      if (this.isOpen) connection.advance('synced')
    })
    this.onCaughtUp()
  }

  protected handle(frames: readonly unknown[], now: number): void {
    for (const frame of frames) {
      try {
        if (this.isOpen) this.#receive(this.read(frame), now)
      } catch (thrown) {
        // One member's bad frame is no reason to leave all the others.
        this.connection.report(toSyncError(thrown, 'invalid-frame', 'A member posted a bad frame'))
      }
    }
  }

  protected putUpdate({ frame }: Outgoing, forced: boolean): boolean {
    if (this.#holdsBack()) return true
    const stamp = { ...this.#stamp(EVERYONE), posted: this.posted + 1 }
    if (!this.#put(frame, stamp, forced)) return false
    this.posted++
    const { clock, timing } = this.room.ctx
    this.#beaconAt = clock.now() + timing.tickMs
    return true
  }

  protected putPresence(frame: Uint8Array, forced: boolean): boolean {
    return this.#put(frame, this.#stamp(EVERYONE), forced)
  }

  /** There may be nobody else, so a receipt says only that the medium has taken the frames. */
  protected onCaughtUp(): void {
    const { ledger } = this.connection
    if (this.behind || !ledger.isWaiting) return
    const position = this.room.fanout.flushed
    const verdict = this.room.isReadOnly && ledger.pending ? 'refused' : 'received'
    void this.transport.localSender.drained().then(() => {
      if (this.isOpen) ledger.settle(position, verdict)
    })
  }

  /** No member can see another leave, so those who were reached through this one are said to be gone. */
  protected sayGoodbye(): void {
    const entries = [...this.room.presence.known.values()]
      .filter(({ owner, state }) => owner !== this.connection && state !== GONE)
      .map((entry) => ({ ...entry, state: GONE }))
    this.post(encode({ type: 'presence', entries }))
  }

  protected post(frame: Uint8Array, to = EVERYONE): void {
    this.#put(frame, this.#stamp(to), true)
  }

  #receive(messages: Message[], now: number): void {
    const [message] = messages
    const stamp = messages[1]?.type === 'stamp' ? messages[1] : undefined
    if (!message || stamp?.from === this.#id) return
    if (!stamp) return this.#dispatch(message)

    const member = this.#member(stamp.from)
    member.heardAt = now
    if (stamp.to === EVERYONE || stamp.to === this.#id) {
      // Until its last chunk, an update that the stamp already counts is not missing.
      if (message.type === 'chunk') {
        member.askedAt = now
        return this.#receive(this.join(member.joiner, message), now)
      }
      this.#dispatch(message, stamp, member)
    }
    member.posted = Math.max(member.posted, stamp.posted)
    this.#repair(stamp.from, member, now)
    this.onStamp?.(stamp, member)
  }

  /** A message with no stamp is from a stock y-websocket tab. */
  #dispatch(message: Message, stamp?: Stamp, member?: Member): void {
    const { connection, room } = this
    switch (message.type) {
      case 'step1':
        checkStateVector(message.stateVector)
        this.#owed.set(stamp?.from ?? STOCK, message.stateVector)
        if (!this.#isAnswering) this.#answerOwed()
        if (stamp?.to !== this.#id) this.sendPresence()
        return
      case 'step2':
        if (stamp && member) member.received = Math.max(member.received, stamp.posted)
        return this.#apply(message.update, true)
      case 'update':
        if (!stamp || !member) return this.#apply(message.update, false)
        if (stamp.posted === member.received + 1) member.received++
        return this.#apply(message.update, false, this.saverFor?.(stamp, member))
      case 'presence':
        return room.presence.receive(message.entries, connection)
      case 'stateless':
        connection.notify('stateless', message.payload)
    }
  }

  #apply(update: Uint8Array, isAnswer: boolean, save?: Delivery['save']): void {
    const { connection: source, room } = this
    if (source.peerAccess === 'read') return
    const { gaps } = room
    room.replica.apply([update], { source, isAnswer, save })
    // The missing update may be from a member that we have never heard.
    if (room.gaps > gaps && !isAnswer) this.#ask(EVERYONE)
  }

  /** Each answer can be the whole document, so they go out only as fast as the medium takes them. */
  #answerOwed(): void {
    this.room.fanout.flush()
    for (const [to, stateVector] of this.#owed) {
      this.#isAnswering = this.outbox.isCongested
      if (!this.isOpen) return
      if (this.#isAnswering)
        return void this.transport.localSender.drained().then(() => this.room.guard(() => this.#answerOwed()))
      this.#owed.delete(to)
      const answer = (update: Uint8Array): void => this.post(encode({ type: 'step2', update }), to)
      // An empty answer still tells the asker to stop asking.
      if (this.#holdsBack()) answer(NO_UPDATE)
      else this.withDiff(stateVector, answer)
    }
  }

  /** A member that may only read at its server posts nothing, or another would upload its edits. */
  #holdsBack(): boolean {
    this.#hasHeldBack ||= this.room.isReadOnly
    return this.room.isReadOnly
  }

  #repair(id: number, member: Member, now: number): void {
    if (member.received >= member.posted) member.askedAt = -Infinity
    else if (now - member.askedAt >= this.room.ctx.timing.retryMs) {
      member.askedAt = now
      this.#ask(id)
    }
  }

  #member(id: number): Member {
    const member = this.#members.get(id) ?? {
      posted: 0,
      received: -1,
      heardAt: 0,
      askedAt: -Infinity,
      joiner: new Joiner(),
    }
    this.#members.set(id, member)
    return member
  }

  #ask(to: number): void {
    this.post(encode({ type: 'step1', stateVector: this.room.replica.stateVector() }), to)
  }

  #postBeacon(): void {
    const { clock, timing } = this.room.ctx
    this.#beaconAt = clock.now() + timing.heartbeatMs
    this.putPresence(KEEP_ALIVE, false)
  }

  #stamp(to: number): Stamp {
    return { type: 'stamp', from: this.#id, to, posted: this.posted, saved: this.saved }
  }

  #put(frame: Uint8Array, stamp: Stamp, forced: boolean): boolean {
    const stamped = pack([frame, encode(stamp)])
    if (forced) this.outbox.send(stamped, stamp)
    return forced || this.outbox.offer(stamped, stamp)
  }
}
