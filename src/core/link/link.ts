import { SyncError, toSyncError } from '../../base/errors.js'
import { isBlob, readBlobs, toBytes } from '../../channel/frames.js'
import type { Transport } from '../../channel/transport.js'
import type { Joiner } from '../../protocol/chunks.js'
import { decode, encode } from '../../protocol/codec.js'
import type { Capability, Chunk, Message } from '../../protocol/messages.js'
import { isEmpty, stateVectorWithout } from '../../updates/inspect.js'
import type { Connection } from '../connection.js'
import { enforce } from '../limits.js'
import type { Outgoing } from '../room/fanout.js'
import type { Room } from '../room/room.js'
import { Outbox } from './outbox.js'

const LINGER_MS = 25

/** A transport in use: reads its frames in batches, and writes the room's news without ever losing any. */
export abstract class Link {
  readonly connection: Connection
  readonly room: Room
  readonly transport: Transport
  readonly outbox: Outbox
  isOpen = true
  /** Whether frames have arrived that the room cannot take yet. */
  protected isPaused = false
  /** Set while the peer's queue is full: what it had been sent when it fell behind. */
  protected behind: { stateVector?: Uint8Array } | undefined
  #cancelLinger: (() => void) | undefined

  constructor(connection: Connection, transport: Transport) {
    this.connection = connection
    this.room = connection.room
    this.transport = transport
    this.outbox = new Outbox(this, transport)
    connection.role = transport.role
    this.room.ctx.isServer ||= transport.role === 'accepted'
    connection.isBroadcast = !!transport.broadcast
  }

  abstract tick(now: number): void
  /** Someone waits in `flush()`. */
  abstract requestReceipt(): void
  /** Sends a message if the peer has the capability for it. */
  abstract tell(capability: Capability, message: Message): boolean
  abstract onPeerAccess(): void
  protected abstract greet(): void
  protected abstract handle(frames: readonly unknown[], now: number): void
  /** Return false if the peer's queue is full, which cannot be when it is `forced`. */
  protected abstract putUpdate(outgoing: Outgoing, forced: boolean): boolean
  protected abstract putPresence(frame: Uint8Array, forced: boolean): boolean
  /** The peer has been sent all that the room has flushed. */
  protected abstract onCaughtUp(): void
  protected abstract sayGoodbye(reason: SyncError): void

  /** Runs until the link ends. Throws the reason, unless this end closed it. */
  async run(): Promise<void> {
    const { room, transport } = this
    const { remoteReceiver, localSender } = transport
    const { clock, upkeep } = room.ctx
    void localSender.closed.then((reason) => {
      // The peer's last words, such as why it left, may still be on their way.
      if (this.isOpen) this.#cancelLinger = clock.after(LINGER_MS, () => remoteReceiver.close(reason))
    })
    // Flushed first, since the handshake carries all that came before.
    if (transport.role !== 'accepted') room.opened?.local.announce()
    room.fanout.flush()
    if (!this.isOpen) return
    room.links.add(this)
    this.connection.advance('syncing')
    if (room.links.has(this)) this.greet()

    for (
      let frames: unknown[], isFirst = true;
      (frames = await remoteReceiver.receiveAll()).length;
      isFirst = false
    ) {
      // With no rest between them, our greeting and the answer to the peer's can share a write.
      const pause = room.stored?.congestion ?? (isFirst ? undefined : room.fanout.rest)
      if (pause) {
        this.isPaused = true
        await pause
        this.isPaused = false
        frames = frames.concat(remoteReceiver.tryReceiveAll())
      }
      if (frames.some(isBlob)) frames = await readBlobs(frames)
      if (!room.links.has(this)) return
      const now = clock.now()
      this.handle(frames, now)
      room.fanout.addWork(clock.now() - now, frames.length)
      upkeep.tickIfLate(now)
      // A waiting async function keeps its variables, and these may pin a large upload.
      frames.length = 0
    }
    throw endedBy(await remoteReceiver.closed)
  }

  /** When the peer's queue is full, nothing more is queued: it gets one diff when the queue has drained. */
  forward(updates: readonly Outgoing[], presence: Uint8Array | undefined): void {
    let sent = 0
    if (!this.behind) {
      for (const outgoing of updates) {
        if (!this.putUpdate(outgoing, false)) break
        sent++
      }
      if (sent === updates.length && (!presence || this.putPresence(presence, false)))
        return this.onCaughtUp()
      this.behind = {}
      void this.transport.localSender.drained().then(() => this.room.guard(() => this.catchUp()))
    }
    if (sent === updates.length) return
    const missed = updates.slice(sent).map(({ update }) => update)
    this.behind.stateVector ??= stateVectorWithout(this.room.replica.stateVector(), missed)
  }

  fail(error: SyncError): void {
    this.connection.fail(this, error)
  }

  close(reason: SyncError): void {
    const { room } = this
    if (!this.isOpen) return
    this.isOpen = false
    this.#cancelLinger?.()
    // Edits made just before an ordinary close still go out. After a refusal, nothing more does.
    if (reason.code === 'closed' || reason.code === 'shutting-down') {
      room.fanout.flush()
      this.#sendMissed()
    }
    if (room.links.delete(this)) this.sayGoodbye(reason)
    // The members of a medium that is briefly down are still there. If it stays down, they expire.
    if (!this.transport.broadcast || this.connection.status === 'closed')
      room.presence.dropFrom(this.connection)
  }

  /** Runs `action` with what a peer lacks: at once, unless a relay has to ask around for it. */
  withDiff(stateVector: Uint8Array, action: (update: Uint8Array) => void): void {
    const diff = this.room.replica.diff(stateVector, this)
    if (diff instanceof Uint8Array) action(diff)
    else void diff.then(action)
  }

  protected catchUp(): void {
    if (!this.isOpen || this.outbox.isUndecided) return
    this.room.fanout.flush()
    this.#sendMissed()
  }

  protected sendPresence(withGone = false): void {
    const entries = this.room.presence.list(withGone)
    if (entries.length) this.putPresence(encode({ type: 'presence', entries }), true)
  }

  protected read(frame: unknown): Message[] {
    const bytes = toBytes(frame)
    enforce(this.room.ctx.limits, 'maxMessageBytes', bytes.length)
    return decode(bytes)
  }

  /** Returns the frame's messages once its last chunk is in. One that is too large is refused at its first. */
  protected join(joiner: Joiner, chunk: Chunk): Message[] {
    enforce(this.room.ctx.limits, 'maxMessageBytes', chunk.total)
    const bytes = chunk.offset + chunk.bytes.length
    this.connection.notify('progress', { direction: 'receive', bytes, totalBytes: chunk.total })
    const whole = joiner.add(chunk)
    // Chunks inside chunks would be copied once for each level.
    return whole ? decode(whole).filter(({ type }) => type !== 'chunk') : []
  }

  #sendMissed(): void {
    if (!this.behind) return
    const finish = (update?: Uint8Array): void => {
      if (update && !isEmpty(update))
        this.putUpdate({ update, frame: encode({ type: 'update', update }) }, true)
      this.sendPresence(true)
      this.onCaughtUp()
    }
    const { stateVector } = this.behind
    this.behind = undefined
    if (stateVector) this.withDiff(stateVector, finish)
    else finish()
  }
}

/** What it means here that the transport closed with this reason. */
export function endedBy(reason: unknown): SyncError {
  // The peer's own `close()` is final only for the peer.
  if (reason === undefined || (reason instanceof SyncError && reason.code === 'closed')) {
    return new SyncError('disconnected', 'The other end closed the connection')
  }
  return toSyncError(reason, 'transport-failed', 'The transport failed')
}
