import { deflate } from '#host'
import { enforce } from '../base/limits.js'
import { after, type Awaitable } from '../base/promises.js'
import type { Transport } from '../channel/transport.js'
import type { LinkedRoom, LinkHost } from '../link/host.js'
import { CHUNK_BYTES } from '../link/outbox.js'
import { PairLink } from '../link/pair/pair-link.js'
import type { SyncRequest } from '../link/pair/sync-requests.js'
import { encode } from '../protocol/codec.js'
import { CAPABILITIES, type Message } from '../protocol/messages.js'
import type { OutgoingUpdate } from '../room/member.js'
import { checkStateVector } from '../updates/inspect.js'
import { WaitingFeed } from './feed.js'
import { ServingInbox } from './inbox.js'
import { countMessages } from './quotas.js'
import { sharedFrame } from './shared-frame.js'

/** How long one of a server's clients may keep the thread before the others have their turn. */
const TURN_MS = 10
/** Roughly what holding a message costs beyond its bytes. */
const HELD_BYTES = 128
const MIN_DEFLATED_BYTES = 16 * 1024

/** A link with a peer that may be one client of many: it takes turns, keeps to quotas, and has an identity. */
export class ServingLink extends PairLink {
  /** How many bytes of long messages have crossed, either way. */
  progress = 0
  declare protected readonly inbox: ServingInbox
  #identity: string | undefined
  /** When its turn began, while it deals with frames. */
  #turnAt: number | undefined
  /** Updates that came before the client showed which life of the document it has. */
  #early: { messages: Message[]; bytes: number } | undefined =
    this.isPaced && this.room.past?.isEmpty === false ? { messages: [], bytes: 0 } : undefined

  constructor(host: LinkHost, room: LinkedRoom, transport: Transport) {
    super(host, room, transport, WaitingFeed, ServingInbox)
  }

  /** Writers with no identity share one, which readers with none cannot use. */
  get identity(): string | undefined {
    const { identity, peerAccess } = this.host
    if (this.isTrusted || (identity === undefined && peerAccess === 'read')) return undefined
    return (this.#identity ??= keyOf(identity))
  }

  get socket(): object {
    return this.transport.socket ?? this
  }

  override encode(message: Message): Uint8Array {
    if (message.type === 'step1') return sharedFrame(message.stateVector, message)
    if (message.type === 'step2') return sharedFrame(message.update, message)
    const isUsualHello =
      message.type === 'hello' && this.isPaced && message.capabilities.length === CAPABILITIES.length
    return isUsualHello ? sharedFrame(this.env, message) : encode(message)
  }

  override tick(now: number): void {
    // Its platform closes dead sockets.
    if (this.isQuiet && this.transport.hibernates) this.heartbeat.hear(now)
    this.inbox.tick()
    super.tick(now)
  }

  protected override read(frame: unknown): Message[] {
    const messages = super.read(frame)
    if (this.isPaced) countMessages(this.socket, messages.length || 1, this.#turnAt ?? 0, this.env.limits)
    return this.#early ? this.#afterHandshake(messages) : messages
  }

  protected override receive(frame: unknown, now: number): Awaitable<void> {
    const { clock } = this.env
    this.#turnAt ??= now
    if (!this.isPaced || now - this.#turnAt < TURN_MS || !clock.nextTurn) return super.receive(frame, now)
    this.#turnAt = undefined
    return clock.nextTurn().then(() => (this.isOpen ? this.receive(frame, clock.now()) : undefined))
  }

  protected override commit(): Awaitable<void> {
    this.#turnAt = undefined
    return super.commit()
  }

  protected override dispatch(message: Message, now: number): Awaitable<void> {
    if (message.type === 'sync-status') return this.inbox.onSyncStatus(message.rest)
    if (message.type === 'chunk') this.progress += message.bytes.length
    if (message.type === 'progress') this.progress += CHUNK_BYTES
    return super.dispatch(message, now)
  }

  /** Where answers come from peers, their links must go on reading meanwhile. */
  protected override answer(stateVector: Uint8Array): Awaitable<void> {
    const { past, content } = this.room
    checkStateVector(stateVector)
    if (this.isPaced) past?.checkStateVector(stateVector, content)
    const answered = super.answer(stateVector)
    return content.asksPeers ? undefined : answered
  }

  protected override takeAnswer(
    request: SyncRequest | undefined,
    update: Uint8Array,
    now: number,
  ): Awaitable<void> {
    if (!request?.divert) return super.takeAnswer(request, update, now)
    this.inbox.count(update, true)
    request.divert(update)
  }

  protected override frameAnswer(update: Uint8Array): Awaitable<OutgoingUpdate> {
    if (!this.can('deflate') || update.length < MIN_DEFLATED_BYTES) return super.frameAnswer(update)
    return after(deflate(update), (bytes) =>
      bytes.length < update.length
        ? { update, frame: encode({ type: 'deflated-step2', bytes }) }
        : super.frameAnswer(update),
    )
  }

  /** A Hocuspocus provider sends what it has queued first, and an update alone may not show its life. */
  #afterHandshake(messages: Message[]): Message[] {
    return messages.flatMap((message) => {
      const early = this.#early
      if (!early) return message
      if (message.type === 'update') {
        enforce(this.env.limits, 'maxBufferedBytes', (early.bytes += message.update.length + HELD_BYTES))
        early.messages.push(message)
        return []
      }
      if (message.type !== 'step1' && message.type !== 'step2') return message
      this.#early = undefined
      return [message, ...early.messages]
    })
  }
}

export function keyOf(identity: unknown): string {
  try {
    return identity === undefined
      ? ''
      : JSON.stringify(identity, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value))
  } catch {
    return ''
  }
}
