import type * as Y from 'yjs'
import type { Env } from '../base/env.js'
import { SyncError, toSyncError } from '../base/errors.js'
import { enforce } from '../base/limits.js'
import { inOrder, type Awaitable } from '../base/promises.js'
import { isBlob, readBlobs, toBytes } from '../channel/frames.js'
import type { Transport } from '../channel/transport.js'
import type { OwnedEntry } from '../presence/path.js'
import type { Joiner } from '../protocol/chunks.js'
import { decode, encode } from '../protocol/codec.js'
import type { Chunk, Message, PresenceEntry } from '../protocol/messages.js'
import type { OutgoingPresence, OutgoingUpdate } from '../room/member.js'
import { Feed, type FeedTarget } from './feed.js'
import type { LinkedRoom, LinkHost } from './host.js'
import { Outbox } from './outbox.js'

const LINGER_MS = 25
/** How long a link that made way for a better one goes on showing its cursors. */
const HANDOVER_MS = 5000

/** One conversation on one transport: it reads frames into the room, and is the member that the room tells. */
export abstract class Link implements FeedTarget {
  readonly host: LinkHost
  readonly room: LinkedRoom
  readonly env: Env
  readonly transport: Transport
  readonly outbox: Outbox
  readonly feed: Feed
  readonly isBroadcast: boolean
  readonly isTrusted: boolean
  readonly isPaced: boolean
  abstract readonly echoes: boolean
  abstract readonly isGreeting: boolean
  abstract readonly isQuiet: boolean
  abstract readonly takesStateless: boolean
  isOpen = true
  /** Whether frames have arrived that are not yet dealt with. */
  protected isBusy = false
  #cancelLinger: (() => void) | undefined

  constructor(host: LinkHost, room: LinkedRoom, transport: Transport, FeedKind = Feed) {
    this.host = host
    this.room = room
    this.env = room.env
    this.transport = transport
    this.outbox = new Outbox(transport, room.env.limits.maxBufferedBytes, (error) => this.fail(error))
    this.feed = new FeedKind(room, this.outbox, this)
    this.isBroadcast = !!transport.broadcast
    this.isTrusted = this.isBroadcast || transport.role === 'dialled'
    this.isPaced = !this.isBroadcast && transport.role === 'accepted'
  }

  abstract tick(now: number): void
  /** The machine has slept or changed its network, so the link may only look open. */
  abstract onWake(): void
  /** Someone waits in `flush()`. */
  abstract requestAck(): void
  /** Returns false if the peer cannot be asked. */
  abstract requestToken(): boolean
  /** Where `synced` does not mean that the content is there, waits for that, and returns a function that stops. */
  whenAnswered?(doc: Y.Doc, action: () => void): (() => void) | undefined
  abstract onPeerAccess(): void
  abstract putUpdate(outgoing: OutgoingUpdate, forced: boolean): boolean
  abstract put(frame: Uint8Array, forced: boolean, entries?: readonly OwnedEntry[]): boolean
  abstract onCaughtUp(): void
  protected abstract greet(): void
  protected abstract receive(frame: unknown, now: number): Awaitable<void>
  /** Finishes what the frames so far have begun. */
  protected abstract commit(): Awaitable<void>
  protected abstract sayGoodbye(reason: SyncError): void

  get origin(): unknown {
    return this.host.origin
  }

  /** Runs until the link ends. Throws the reason, unless this end closed it. */
  async run(): Promise<void> {
    const { room, transport } = this
    const { remoteReceiver, localSender, role } = transport
    const { members } = room.fanout
    void localSender.closed.then((reason) => {
      // The peer's last words, such as why it left, may still be on their way.
      if (this.isOpen)
        this.#cancelLinger = this.env.clock.after(LINGER_MS, () => remoteReceiver.close(reason))
    })
    // Flushed first, since the handshake carries all that came before.
    if (role !== 'accepted') room.presence.viewer?.announce()
    room.fanout.flush()
    if (!this.isOpen) return
    members.add(this)
    this.host.advance('syncing')
    if (members.has(this)) this.greet()

    for (
      let frames: unknown[], isFirst = true;
      (frames = await remoteReceiver.receiveAll()).length;
      isFirst = false
    ) {
      this.isBusy = true
      // A client's store is only a cache, and must not hold up its server. With no rest before the
      // first frames, our greeting and the answer to the peer's can share a write.
      const pause =
        (role === 'dialled' ? undefined : room.stored?.congestion) ??
        (isFirst ? undefined : room.fanout.pace?.rest)
      if (pause) {
        await pause
        frames = frames.concat(remoteReceiver.tryReceiveAll())
      }
      if (frames.some(isBlob)) frames = await readBlobs(frames)
      if (!members.has(this)) return
      const handled = this.#handle(frames)
      if (handled) await handled
      this.isBusy = false
      // A waiting async function keeps its variables, and these may pin a large upload.
      frames.length = 0
    }
    throw endedBy(await remoteReceiver.closed)
  }

  forward(updates: readonly OutgoingUpdate[], presence: OutgoingPresence | undefined): void {
    const isNeedless = this.isQuiet && presence?.entries.every(({ isRenewal }) => isRenewal)
    this.feed.forward(updates, isNeedless ? undefined : presence)
  }

  retract(entry: PresenceEntry): void {
    this.put(encode({ type: 'presence', entries: [entry] }), false)
  }

  fail(error: SyncError): void {
    if (this.isOpen) this.host.fail(error)
  }

  /** `isFinal` says that no other link will follow this one. */
  close(reason: SyncError, isFinal: boolean): void {
    const { room } = this
    if (!this.isOpen) return
    this.isOpen = false
    this.#cancelLinger?.()
    // Edits made just before an ordinary close still go out. After a refusal, nothing more does.
    if (reason.code === 'closed' || reason.code === 'shutting-down') {
      room.fanout.flush()
      this.feed.catchUp()
    }
    this.feed.stop()
    if (room.fanout.members.delete(this)) this.sayGoodbye(reason)
    if (reason.isHandover) this.env.clock.after(HANDOVER_MS, () => room.presence.drop(this), true)
    // The members of a medium that is briefly down are still there. If it stays down, they expire.
    else if (isFinal || !this.isBroadcast) room.presence.drop(this)
  }

  protected read(frame: unknown): Message[] {
    const bytes = toBytes(frame)
    enforce(this.env.limits, 'maxMessageBytes', bytes.length)
    return decode(bytes)
  }

  /** Returns the frame's messages once its last chunk is in. One that is too large is refused at its first. */
  protected join(joiner: Joiner, chunk: Chunk): Message[] {
    enforce(this.env.limits, 'maxMessageBytes', chunk.total)
    const bytes = chunk.offset + chunk.bytes.length
    this.host.notify('progress', { direction: 'receive', bytes, totalBytes: chunk.total })
    const whole = joiner.add(chunk)
    // Chunks inside chunks would be copied once for each level.
    return whole ? decode(whole).filter(({ type }) => type !== 'chunk') : []
  }

  #handle(frames: readonly unknown[]): Awaitable<void> {
    const { clock } = this.env
    const startedAt = clock.now()
    const finish = (): Awaitable<void> => {
      const committed = this.isOpen ? this.commit() : undefined
      this.room.fanout.pace?.addWork(clock.now() - startedAt, frames.length)
      this.host.onActivity(startedAt)
      return committed
    }
    // Those before a bad frame were sound, and are kept.
    const failed = async (thrown: unknown): Promise<void> => {
      await finish()
      throw thrown
    }
    let stepped: Awaitable<void>
    try {
      stepped = inOrder(frames, (frame) => this.isOpen && this.receive(frame, clock.now()))
    } catch (thrown) {
      return failed(thrown)
    }
    return stepped ? stepped.then(finish, failed) : finish()
  }
}

/** What it means here that the transport, or the peer, closed with this reason. */
export function endedBy(reason: unknown): SyncError {
  // The peer's own `close()` is final only for the peer.
  if (reason === undefined || (reason instanceof SyncError && reason.code === 'closed')) {
    return new SyncError('disconnected', 'The other end closed the connection')
  }
  return toSyncError(reason, 'transport-failed', 'The transport failed')
}
