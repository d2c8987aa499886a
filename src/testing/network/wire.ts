import type { Clock } from '../../base/clock.js'
import { deferred, type Deferred } from '../../base/promises.js'
import type { Post } from './post.js'

/** A message that was sent on a simulated network. On a broadcast medium there is one for each listener. */
export interface SentMessage {
  /** The virtual time of sending. */
  readonly atMs: number
  /** The sender's name. */
  readonly from: string
  /** The listener's name. */
  readonly to: string
  /** The document or subdocument that it is about, unless that is the network's own. */
  readonly docId?: string
  /** `'update'`, `'presence'`, `'step1'`, `'step2'`, `'hello'`, `'chunk'`, `'close'` and so on. */
  readonly type: string
  /** The size of its frame. */
  readonly bytes: number
  /** What has become of it so far. */
  fate: 'in-flight' | 'delivered' | 'lost'
}

/** How many more posts are to be lost. Wires share one, so a broadcast post counts once. */
export interface Losses {
  left: number
  last?: Post
}

export interface Conditions {
  minDelayMs: number
  maxDelayMs: number
  bytesPerSecond: number
  dropRate: number
  duplicateRate: number
  losses: Losses | undefined
  isHeld: boolean
  isCut: boolean
}

export const HEALTHY = { dropRate: 0, duplicateRate: 0, losses: undefined, isHeld: false, isCut: false }

/** A host, as far as a wire knows it. */
export interface Endpoint {
  readonly name: string
}

/** What a wire needs of its network. */
export interface WireEngine {
  readonly clock: Clock
  readonly sparesHeartbeats: boolean
  record(wire: Wire, post: Post): SentMessage
}

interface Parcel {
  dueAt: number
  deliver: () => void
  /** Unset for heartbeats, and for the end of a stream. */
  message?: SentMessage | undefined
}

/** One direction between two hosts. It may delay, lose and repeat frames, but keeps their order. */
export class Wire {
  readonly from: Endpoint
  readonly to: Endpoint
  /** The link or broadcast medium that it is part of. */
  readonly medium: object
  readonly conditions: Conditions = { minDelayMs: 1, maxDelayMs: 10, bytesPerSecond: Infinity, ...HEALTHY }
  /** On a two-party link, the other direction. */
  opposite: Wire | undefined
  onCut: (() => void) | undefined
  heartbeats = 0
  readonly #engine: WireEngine
  readonly #parcels: Parcel[] = []
  /** When the latest message was sent, or is due if that is later. */
  #newsAt = 0
  /** When the last byte that was sent will have left. */
  #freeAt = 0
  #cancel: (() => void) | undefined
  #room: Deferred<void> | undefined

  constructor(engine: WireEngine, medium: object, from: Endpoint, to: Endpoint) {
    this.#engine = engine
    this.medium = medium
    this.from = from
    this.to = to
  }

  /** Whether no conversation is possible, however long the hosts try. */
  get isSevered(): boolean {
    return this.#isDead || (!!this.opposite && this.opposite.#isDead)
  }

  /** Until when it has more than heartbeats to carry. What cannot arrive keeps nobody waiting. */
  get busyUntil(): number {
    return this.isSevered || this.conditions.isHeld ? 0 : this.#newsAt
  }

  get nextMessage(): SentMessage | undefined {
    return this.#parcels.find(({ message }) => message)?.message
  }

  change(conditions: Partial<Conditions>): void {
    Object.assign(this.conditions, conditions)
    if (this.conditions.isCut) {
      for (const { message } of this.#parcels.splice(0)) if (message) message.fate = 'lost'
      this.#freeAt = 0
      this.onCut?.()
    }
    this.#reschedule()
  }

  send(post: Post, deliver: () => void): void {
    if (post.isHeartbeat) this.heartbeats++
    const message = post.isHeartbeat ? undefined : this.#engine.record(this, post)
    if (message) this.#newsAt = Math.max(this.#newsAt, message.atMs)
    if (this.#loses(post)) {
      if (message) message.fate = 'lost'
      return
    }
    const isDuplicated = this.#happens(this.conditions.duplicateRate)
    this.#freeAt = this.#leavesAt + (post.frame.length * 1000) / this.conditions.bytesPerSecond
    this.#enqueue(deliver, message)
    if (isDuplicated) this.#enqueue(deliver)
  }

  /** Tells the far end, after all that was sent, that no more will come. */
  hangUp(deliver: () => void): void {
    if (!this.#isDead) this.#enqueue(deliver)
  }

  /** Resolves once fewer than `capacity` frames are on their way. */
  async hasRoom(capacity: number): Promise<void> {
    while (this.#parcels.length >= capacity) await (this.#room ??= deferred()).promise
  }

  /** Delivers the next message now, and the heartbeats ahead of it. */
  step(): void {
    this.#deliver(this.#parcels.findIndex(({ message }) => message) + 1)
  }

  get #isDead(): boolean {
    return this.conditions.isCut || this.conditions.dropRate === 1
  }

  get #leavesAt(): number {
    return Math.max(this.#freeAt, this.#engine.clock.now())
  }

  #happens(rate: number): boolean {
    return rate > 0 && this.#engine.clock.random() < rate
  }

  #loses(post: Post): boolean {
    const { losses, dropRate } = this.conditions
    if (this.#isDead) return true
    if (post.isHeartbeat) return !this.#engine.sparesHeartbeats && this.#happens(dropRate)
    if (losses?.left && losses.last !== post) Object.assign(losses, { left: losses.left - 1, last: post })
    return losses?.last === post || this.#happens(dropRate)
  }

  #enqueue(deliver: () => void, message?: SentMessage): void {
    const { clock } = this.#engine
    const { minDelayMs, maxDelayMs } = this.conditions
    const delayMs = minDelayMs + Math.round(clock.random() * (maxDelayMs - minDelayMs))
    const dueAt = Math.max(Math.floor(this.#leavesAt) + delayMs, this.#parcels.at(-1)?.dueAt ?? 0)
    if (message) this.#newsAt = dueAt
    if (this.#parcels.push({ dueAt, deliver, message }) === 1) this.#reschedule()
  }

  #deliver(count: number): void {
    for (const { deliver, message } of this.#parcels.splice(0, count)) {
      if (message) message.fate = 'delivered'
      deliver()
    }
    this.#reschedule()
  }

  #reschedule(): void {
    const { clock } = this.#engine
    const parcels = this.#parcels
    this.#room?.resolve()
    this.#cancel?.()
    this.#room = this.#cancel = undefined
    if (!parcels[0] || this.conditions.isHeld) return
    const dueAt = Math.max(parcels[0].dueAt, clock.now())
    this.#cancel = clock.after(dueAt - clock.now(), () =>
      this.#deliver(parcels.findLastIndex((parcel) => parcel.dueAt <= dueAt) + 1),
    )
  }
}
