import { canInflate, inflate } from '#host'
import { describe, SyncError } from '../../base/errors.js'
import { after, ignore, inOrder, type Awaitable } from '../../base/promises.js'
import type { Transport } from '../../channel/transport.js'
import { Joiner } from '../../protocol/chunks.js'
import { encode } from '../../protocol/codec.js'
import type { Dialect } from '../../protocol/dialects/dialect.js'
import { Y_WEBSOCKET } from '../../protocol/dialects/y-websocket.js'
import { closeFor, helloIn, ownHello, reasonIn, ysync } from '../../protocol/dialects/ysync.js'
import { GONE, type Capability, type Hello, type Message } from '../../protocol/messages.js'
import type { OutgoingUpdate, Position } from '../../room/member.js'
import { NO_STATE } from '../../updates/encoded.js'
import { checkStateVector } from '../../updates/inspect.js'
import type { Feed } from '../feed.js'
import type { LinkedRoom, LinkHost } from '../host.js'
import { endedBy, Link } from '../link.js'
import { CHUNK_BYTES } from '../outbox.js'
import { Acks } from './acks.js'
import { Heartbeat } from './heartbeat.js'
import { Inbox } from './inbox.js'
import { SyncRequests, type SyncRequest } from './sync-requests.js'

const HELLO_REPEATS = 3
/** A long frame to or from a stock peer shows no sign of life until its last byte. */
const BULK_PATIENCE = 10

/** A link with one peer at the other end. */
export class PairLink extends Link {
  dialect: Dialect
  isGreeting = true
  isQuiet = false
  /** Whether the peer has been sent an answer to its sync step 1. */
  hasAnswered = false
  readonly requests: SyncRequests
  readonly #hello: Uint8Array
  protected readonly inbox: Inbox
  readonly #acks = new Acks(this)
  protected readonly heartbeat = new Heartbeat(this, () => this.#probe())
  readonly #joiner = new Joiner()
  #syncedAt = Infinity
  #hellos = 1
  #hasHeardPresence = false
  #hasSentBulk = false
  #hasPeerClosed = false

  constructor(
    host: LinkHost,
    room: LinkedRoom,
    transport: Transport,
    FeedKind?: typeof Feed,
    InboxKind = Inbox,
  ) {
    super(host, room, transport, FeedKind)
    const { role, compress, hibernates, pingPlatform, dialect = Y_WEBSOCKET } = transport
    const extras: Capability[] = compress && canInflate() ? ['deflate'] : []
    if (hibernates ?? pingPlatform) extras.push('quiet')
    const hello = ownHello(role, room.env.limits.maxMessageBytes, extras)
    this.dialect = dialect
    this.#hello = this.encode(hello)
    this.requests = new SyncRequests(this, this.#hello)
    this.inbox = new InboxKind(this, this.requests)
  }

  get echoes(): boolean {
    return this.dialect.isStock
  }

  get takesStateless(): boolean {
    return this.can('stateless')
  }

  /** How far the peer has been sent everything, if it has. */
  get position(): Position | undefined {
    return this.hasAnswered && !this.feed.isBehind ? this.room.fanout.flushed : undefined
  }

  get patience(): number {
    if (this.can('chunk') || this.heartbeat.heardAt === undefined) return 1
    return this.#hasSentBulk || (!this.host.synced && !this.transport.ping) ? BULK_PATIENCE : 1
  }

  can(capability: Capability): boolean {
    return this.dialect.capabilities.includes(capability)
  }

  encode(message: Message): Uint8Array {
    return encode(message)
  }

  send(message: Message): void {
    this.outbox.send(encode(message))
  }

  requestToken(): boolean {
    return this.#tell('auth', { type: 'token-request' })
  }

  requestAck(): void {
    if (this.can('ack')) this.#acks.request()
    else this.#acks.requestIfAwaited()
  }

  onPeerAccess(): void {
    this.#sendAccess()
    if (this.host.peerAccess === 'write') this.requests.ask()
  }

  onWake(): void {
    if (this.heartbeat.heardAt !== undefined) this.heartbeat.probe(this.env.clock.now(), 1 / 6)
  }

  tick(now: number): void {
    if (this.isBusy) this.heartbeat.hear(now)
    this.heartbeat.tick(now)
    this.#acks.tick(now)
    this.#mendHandshake(now)
    if (!this.requests.isLost) return
    if (this.host.synced) this.requests.ask()
    else this.#greetAgain()
  }

  putUpdate({ update, frame }: OutgoingUpdate, forced: boolean): boolean {
    if (!this.put(frame, forced)) return false
    this.#onSent(update, false)
    return true
  }

  put(frame: Uint8Array, forced: boolean): boolean {
    if (forced) this.outbox.send(frame)
    return forced || this.outbox.offer(frame)
  }

  onCaughtUp(): void {
    this.#acks.onCaughtUp()
  }

  protected greet(): void {
    const { content } = this.room
    if (this.dialect.speaksFirst) this.#sendAccess()
    this.outbox.send(this.#hello)
    if (!this.dialect.speaksFirst) this.requests.ask()
    this.feed.lacksContent = content.asksPeers ?? !content.isEmpty
    this.feed.sendPresence()
    // A newcomer has nothing to confirm of what a server's own code wrote before it came.
    if (this.transport.role === 'accepted') this.host.confirmations.skipPending()
  }

  protected receive(frame: unknown, now: number): Awaitable<void> {
    this.heartbeat.hear(now)
    return this.#receive(this.read(frame), now)
  }

  protected commit(): Awaitable<void> {
    return after(this.inbox.commit(), () => {
      this.isGreeting &&= !this.host.synced || (!this.echoes && !this.#hasHeardPresence)
    })
  }

  protected sayGoodbye(reason: SyncError): void {
    if (this.#hasPeerClosed || reason.code === 'disconnected') return
    const own = this.room.presence.viewer?.own
    if (own && this.dialect.isStock) this.retract({ ...own, state: GONE })
    this.#tell('close', closeFor(reason))
  }

  #receive(messages: Message[], now: number): Awaitable<void> {
    for (const message of messages) {
      const hello = this.dialect.isStock && helloIn(message, this.transport.role)
      if (hello) this.#meet(hello)
    }
    return inOrder(messages, (message) => {
      if (!this.isOpen) return
      if (message.type !== 'chunk') this.requests.heardAt = now
      if (message.type === 'update') {
        this.#acks.onReceived(message.update)
        return this.inbox.addUpdate(message.update, false, this.dialect.countsReplies)
      }
      if (message.type === 'presence') {
        this.#hasHeardPresence ||= message.entries.length > 0
        this.inbox.addPresence(message.entries)
        return
      }
      return after(this.inbox.commit(), () => this.dispatch(message, now))
    })
  }

  protected dispatch(message: Message, now: number): Awaitable<void> {
    const { host } = this
    switch (message.type) {
      case 'step1':
        return this.answer(message.stateVector)
      case 'step2':
        return this.takeAnswer(this.requests.take(), message.update, now)
      case 'deflated-step2':
        return this.transport.compress
          ? after(this.#inflate(message.bytes), (update) =>
              this.takeAnswer(this.requests.take(), update, now),
            )
          : undefined
      case 'query-presence':
        this.feed.lacksContent = false
        return this.feed.sendPresence()
      case 'check':
        return this.inbox.onCheck(message.id, message.digest)
      case 'ack':
        // Our step 1 went before the check, so its answer should have come before this.
        if (!host.synced && !this.transport.role) this.#greetAgain()
        return this.#acks.onAck(message.id, message.verdict)
      case 'chunk': {
        const joined = this.join(this.#joiner, message)
        this.send({ type: 'progress', bytes: message.offset + message.bytes.length, total: message.total })
        return this.#receive(joined, now)
      }
      case 'progress':
        return void host.notify('progress', {
          direction: 'send',
          bytes: message.bytes,
          totalBytes: message.total,
        })
      case 'status':
      case 'denied':
        return message.type === 'status' && message.accepted ? undefined : this.#acks.onRefusal()
      case 'access':
        if (message.access === 'write') this.#acks.isRefused = false
        return host.setAccess(message.access)
      case 'token-request':
        return void host.resolveToken().then(
          (token = '') => this.#tell('auth', { type: 'token', token }),
          (error: unknown) => host.report(error as SyncError),
        )
      case 'token':
        return void host.notify('token', message.token)
      case 'stateless':
        return void host.notify('stateless', message.payload)
      case 'close':
        this.#hasPeerClosed = true
        throw endedBy(reasonIn(message))
      default:
        return undefined
    }
  }

  /** Reading waits for the answer, so a peer has one diff made at a time however often it asks. */
  protected answer(stateVector: Uint8Array): Awaitable<void> {
    const { dialect, room, host } = this
    checkStateVector(stateVector)
    this.outbox.allowChunks(this.can('chunk'))
    if (dialect.countsReplies || (dialect.speaksFirst && !this.hasAnswered))
      this.requests.ask({ isReply: true })

    const answered = this.feed.answer(
      !this.hasAnswered,
      () => after(room.content.diff(stateVector, this), (update) => this.frameAnswer(update)),
      ({ update, frame }) => {
        this.outbox.send(frame)
        this.hasAnswered = true
        this.#onSent(update, true)
      },
    )
    return after(answered, () => {
      // A worker drops what is sent before it listens. The ack shows at once whether our step 1 was.
      const isUnsure = !this.transport.role && !host.synced && this.can('ack')
      // The check that showed the peer a loss will get no ack, so this one does not wait for it.
      if (this.isOpen && (isUnsure || host.confirmations.wants())) this.requestAck()
    })
  }

  protected frameAnswer(update: Uint8Array): Awaitable<OutgoingUpdate> {
    return { update, frame: this.encode({ type: 'step2', update }) }
  }

  protected takeAnswer(request: SyncRequest | undefined, update: Uint8Array, now: number): Awaitable<void> {
    const wantsStatus = this.dialect.countsReplies && (!request || !!request.isReply)
    return after(this.inbox.addUpdate(update, true, wantsStatus), () => {
      if (!this.isOpen) return
      if (request?.onAnswer) this.#hasSentBulk = false
      this.#syncedAt = Math.min(this.#syncedAt, now)
      this.host.advance('synced')
      request?.onAnswer?.()
    })
  }

  async #inflate(bytes: Uint8Array): Promise<Uint8Array> {
    const { maxMessageBytes } = this.env.limits
    try {
      return await inflate(bytes, maxMessageBytes)
    } catch (thrown) {
      const message = `Cannot inflate an answer within limits.maxMessageBytes (${maxMessageBytes}): ${describe(thrown)}`
      throw new SyncError(thrown instanceof RangeError ? 'limit-exceeded' : 'invalid-frame', message)
    }
  }

  #meet(hello: Hello): void {
    const knewAccess = this.can('auth')
    this.dialect = ysync(hello, this.dialect)
    this.isQuiet =
      this.can('quiet') &&
      (this.transport.hibernates ?? (!!this.transport.pingPlatform && hello.role === 'accepted'))
    this.outbox.peerMaxBytes = this.dialect.maxBytes
    if (!knewAccess) this.#sendAccess()
    this.outbox.allowChunks(this.can('chunk'))
  }

  #probe(): void {
    const { pingPlatform, ping: ownPing } = this.transport
    const ping = this.isQuiet ? pingPlatform : this.dialect.isStock && ownPing
    if (ping) ping().then(() => this.heartbeat.hear(this.env.clock.now()), ignore)
    else if (!this.host.synced) this.#greetAgain()
    else if (!this.#acks.request(true)) this.requests.ask()
  }

  #onSent(update: Uint8Array, isAnswer: boolean): void {
    if (update.length > CHUNK_BYTES && this.transport.role !== 'accepted') this.#hasSentBulk = true
    this.#acks.onSent(update, isAnswer)
  }

  /** What a stock peer may have lost, or never sends, and would not ask for again. */
  #mendHandshake(now: number): void {
    const { retryMs, heartbeatMs } = this.env
    const { dialect } = this
    if (!dialect.isStock || this.transport.role === 'accepted') return
    const sinceSynced = now - this.#syncedAt
    // An answer that needs chunks waits for the hello, which may have been lost with the step 1.
    const waitMs =
      this.room.content.size < this.outbox.maxBytes / 2 ? retryMs : heartbeatMs * (HELLO_REPEATS + 1)
    if (!this.hasAnswered && !this.feed.making && sinceSynced >= waitMs) void this.answer(NO_STATE)
    if (!dialect.takesHelloAgain || this.#hellos > HELLO_REPEATS || sinceSynced < heartbeatMs * this.#hellos)
      return
    this.#hellos++
    this.outbox.send(this.#hello)
  }

  #greetAgain(): void {
    this.outbox.send(this.#hello)
    this.requests.ask()
  }

  #sendAccess(): void {
    this.#tell('auth', { type: 'access', access: this.host.peerAccess })
  }

  /** Sends a message if the peer knows it. */
  #tell(capability: Capability, message: Message): boolean {
    if (this.can(capability)) this.send(message)
    return this.can(capability)
  }
}
