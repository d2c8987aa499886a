import type { SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { Transport } from '../../channel/transport.js'
import { Joiner } from '../../protocol/chunks.js'
import { encode } from '../../protocol/codec.js'
import {
  GONE,
  MAX_MESSAGE_BYTES,
  type Capability,
  type Hello,
  type Message,
} from '../../protocol/messages.js'
import { checkStateVector, NO_STATE } from '../../updates/inspect.js'
import { resolveToken } from '../attempt.js'
import type { Connection } from '../connection.js'
import type { Position } from '../ledger.js'
import type { Outgoing } from '../room/fanout.js'
import { closeFor, helloFrom, helloIn, reasonIn } from './greetings.js'
import { Intake } from './intake.js'
import { Link } from './link.js'
import { Liveness } from './liveness.js'
import { Questions } from './questions.js'
import { Receipts } from './receipts.js'
import { sharedFrame } from './shared-frame.js'

const HOCUSPOCUS_CAPABILITIES: readonly string[] = ['auth', 'stateless']
const HELLO_REPEATS = 3
const BULK_BYTES = 64 * 1024

/** A link with one peer at the other end: a stock one, or after its hello a ysync one. */
export class PairLink extends Link {
  readonly questions = new Questions(this)
  readonly #intake = new Intake(this)
  readonly #joiner = new Joiner()
  readonly #liveness: Liveness
  readonly #receipts: Receipts
  /** From the peer's hello. */
  #capabilities: readonly string[] | undefined
  #syncedAt = Infinity
  #hellos = 1
  #hasAnswered = false
  #hasSentBulk = false
  #hasPeerClosed = false

  constructor(connection: Connection, transport: Transport) {
    super(connection, transport)
    const now = this.room.ctx.clock.now()
    this.#liveness = new Liveness(this, now)
    this.#receipts = new Receipts(this, now)
  }

  /** How far the peer has been sent everything, if it has. */
  get position(): Position | undefined {
    return this.#hasAnswered && !this.behind ? this.room.fanout.flushed : undefined
  }

  /** Whether one long frame may be under way, to or from a peer that takes no chunks. */
  get mayBeInBulk(): boolean {
    if (this.can('chunk') || this.#liveness.heardAt === undefined) return false
    return this.#hasSentBulk || (!this.connection.synced && !this.transport.ping)
  }

  can(capability: Capability): boolean {
    const known = this.#capabilities ?? (this.transport.dialect && HOCUSPOCUS_CAPABILITIES)
    return !!known && known.includes(capability)
  }

  send(message: Message): void {
    this.outbox.send(encode(message))
  }

  tell(capability: Capability, message: Message): boolean {
    if (this.can(capability)) this.send(message)
    return this.can(capability)
  }

  requestReceipt(): void {
    if (this.can('ack')) this.#receipts.request()
    else this.#receipts.requestIfAwaited()
  }

  onPeerAccess(): void {
    this.#sendAccess()
    if (this.connection.peerAccess === 'write') this.questions.ask()
  }

  /** Makes the peer show a sign of life. */
  probe(): void {
    const { ping } = this.transport
    if (ping && !this.#capabilities) ping().then(() => this.#liveness.hear(this.room.ctx.clock.now()), ignore)
    else if (!this.connection.synced) this.#greetAgain()
    else if (!this.#receipts.request(true)) this.questions.ask()
  }

  tick(now: number): void {
    if (this.isPaused) this.#liveness.hear(now)
    this.#liveness.tick(now)
    this.#receipts.tick(now)
    if (!this.#capabilities && this.transport.role !== 'accepted') this.#mendHandshake(now)
    if (!this.questions.isLost) return
    if (this.connection.synced) this.questions.ask()
    else this.#greetAgain()
  }

  protected greet(): void {
    const { dialect: hocuspocus, role } = this.transport
    // A Hocuspocus provider speaks first, and counts on exactly one step 1 for each of its own.
    const waitsForPeer = hocuspocus && role === 'accepted'
    if (waitsForPeer) this.#sendAccess()
    this.outbox.send(helloFrom(this))
    if (!waitsForPeer) this.questions.ask()
    this.sendPresence()
    // A newcomer is owed no receipt for what a server's own code wrote before it came.
    if (role === 'accepted') this.connection.ledger.forgive()
  }

  protected handle(frames: readonly unknown[], now: number): void {
    this.#liveness.hear(now)
    try {
      for (const frame of frames) this.#receive(this.read(frame), now)
    } finally {
      // Also after a bad frame: those before it were sound.
      if (this.isOpen) this.#intake.commit()
    }
  }

  protected putUpdate({ update, frame }: Outgoing, forced: boolean): boolean {
    if (!this.putPresence(frame, forced)) return false
    this.#noteSent(update, false)
    return true
  }

  protected putPresence(frame: Uint8Array, forced: boolean): boolean {
    if (forced) this.outbox.send(frame)
    return forced || this.outbox.offer(frame)
  }

  protected onCaughtUp(): void {
    this.#receipts.onCaughtUp()
  }

  protected sayGoodbye(reason: SyncError): void {
    if (this.#hasPeerClosed || reason.code === 'disconnected') return
    // Some stock servers never notice that a cursor's socket has gone.
    const own = this.room.opened && this.room.presence.known.get(this.room.opened.awareness.clientID)
    if (own && !this.#capabilities)
      this.outbox.offer(encode({ type: 'presence', entries: [{ ...own, state: GONE }] }))
    this.tell('close', closeFor(reason))
  }

  #receive(messages: Message[], now: number): void {
    for (const message of messages) {
      const hello = !this.#capabilities && helloIn(message, this)
      if (hello) this.#meet(hello)
    }
    for (const message of messages) {
      if (!this.isOpen) return
      if (message.type !== 'chunk') this.questions.heardAt = now
      if (message.type !== 'update' && message.type !== 'presence') this.#intake.commit()
      this.#dispatch(message, now)
    }
  }

  #dispatch(message: Message, now: number): void {
    const { connection, room } = this
    switch (message.type) {
      case 'update':
        this.#intake.add(message.update, false, this.#owesStatuses)
        return this.#receipts.noteReceived(message.update)
      case 'presence':
        return room.presence.receive(message.entries, connection)
      case 'step1':
        return this.#answer(message.stateVector)
      case 'step2':
        return this.#takeAnswer(message.update, now)
      case 'query-presence':
        return this.sendPresence()
      case 'check':
        return this.#intake.onCheck(message.id, message.digest)
      case 'ack':
        // Our step 1 went before the check, so its answer should have come before this.
        if (!connection.synced) this.#greetAgain()
        return this.#receipts.onAck(message.id, message.verdict)
      case 'chunk': {
        const joined = this.join(this.#joiner, message)
        this.send({ type: 'progress', bytes: message.offset + message.bytes.length, total: message.total })
        return this.#receive(joined, now)
      }
      case 'progress':
        connection.notify('progress', { direction: 'send', bytes: message.bytes, totalBytes: message.total })
        return
      case 'status':
      case 'denied':
        if (message.type === 'denied' || !message.accepted) this.#receipts.onRefusal()
        return
      case 'access':
        if (message.access === 'write') this.#receipts.isRefused = false
        return connection.setAccess(message.access)
      case 'token-request':
        resolveToken(connection.options).then(
          (token = '') => this.tell('auth', { type: 'token', token }),
          (error: unknown) => connection.report(error as SyncError),
        )
        return
      case 'token':
        return void connection.notify('token', message.token)
      case 'stateless':
        return void connection.notify('stateless', message.payload)
      case 'close':
        this.#hasPeerClosed = true
        throw reasonIn(message)
    }
  }

  get #owesStatuses(): boolean {
    return !!this.transport.dialect && this.transport.role === 'accepted' && !this.#capabilities
  }

  #answer(stateVector: Uint8Array): void {
    checkStateVector(stateVector)
    this.#allowChunks()
    const { dialect: hocuspocus, role } = this.transport
    if (hocuspocus && role === 'accepted' && (this.#owesStatuses || !this.#hasAnswered)) {
      this.questions.ask({ isCounted: true })
    }
    this.withDiff(stateVector, (update) => {
      const answer = { type: 'step2', update } as const
      this.outbox.send(update.length > BULK_BYTES ? sharedFrame(update, answer) : encode(answer))
      this.#hasAnswered = true
      this.#noteSent(update, true)
      // The check that showed the peer a loss will get no ack, so this one does not wait for it.
      if (this.connection.ledger.isWaiting) this.requestReceipt()
      // A worker drops what is sent before it listens. The ack shows at once whether our step 1 was.
      else if (!role && !this.connection.synced && this.can('ack')) this.requestReceipt()
    })
  }

  #takeAnswer(update: Uint8Array, now: number): void {
    const question = this.questions.take()
    if (question?.divert) {
      this.#intake.count(update, true)
      return question.divert(update)
    }
    // A provider counts an ack for the answer to its own handshake, but for no other that we asked for.
    this.#intake.add(update, true, this.#owesStatuses && (question?.isCounted ?? true))
    if (!this.isOpen) return
    if (question?.onAnswer) this.#hasSentBulk = false
    this.#syncedAt = Math.min(this.#syncedAt, now)
    this.connection.advance('synced')
    question?.onAnswer?.()
  }

  #meet({ capabilities, maxBytes = MAX_MESSAGE_BYTES }: Hello): void {
    this.#capabilities = capabilities
    this.outbox.peerMaxBytes = maxBytes
    if (!this.transport.dialect) this.#sendAccess()
    this.#allowChunks()
  }

  /** A hello comes before or with the first step 1, so by then it is known what the peer takes. */
  #allowChunks(): void {
    const wasUndecided = this.outbox.isUndecided
    this.outbox.allowChunks(this.can('chunk'))
    if (wasUndecided) this.catchUp()
  }

  #noteSent(update: Uint8Array, isAnswer: boolean): void {
    if (update.length > BULK_BYTES && this.transport.role !== 'accepted') this.#hasSentBulk = true
    this.#receipts.noteSent(update, isAnswer)
  }

  /** What a peer that seems to be a stock one may have lost, and would never ask for again. */
  #mendHandshake(now: number): void {
    const { retryMs, heartbeatMs } = this.room.ctx.timing
    const sinceSynced = now - this.#syncedAt
    if (!this.#hasAnswered && sinceSynced >= retryMs) this.#answer(NO_STATE)
    if (this.transport.dialect || this.#hellos > HELLO_REPEATS || sinceSynced < heartbeatMs * this.#hellos)
      return
    this.#hellos++
    this.outbox.send(helloFrom(this))
  }

  #greetAgain(): void {
    this.outbox.send(helloFrom(this))
    this.questions.ask()
  }

  #sendAccess(): void {
    this.tell('auth', { type: 'access', access: this.connection.peerAccess })
  }
}
