import { checkNames, SyncError, toSyncError } from '../base/errors.js'
import type { Connection } from '../index.js'
import type { Link } from '../link/link.js'
import type { Path } from '../presence/path.js'
import type { Room } from '../room/room.js'
import type { Meter } from '../server/accept/meter.js'
import type { Pass } from '../server/access/authorizer.js'
import { isRenewalDue } from '../server/access/token-renewal.js'
import type { SyncServerOptions } from '../server/options.js'
import { PortableServer } from '../server/web/server.js'
import { toCloseFrame } from '../transports/websocket/close-codes.js'
import { OPEN } from '../transports/websocket/socket.js'
import { NO_STATE } from '../updates/encoded.js'
import { Attachment, dropAllOverflow, type Session } from './attachment.js'
import { Client } from './client.js'
import { AlarmClock, messageDrivenClock } from './clocks.js'
import { Database } from './database.js'
import { runtime, type ObjectSocket, type ObjectState } from './platform.js'
import { presenceWatcher, renewAhead, restorePresence } from './presence.js'
import { refuseUnlessUpgrade } from './route.js'
import { durableObjectStorage, type DurableObjectStorageOptions } from './store.js'

const SERVER_OPTIONS = [
  'authorize',
  'checks',
  'allowedOrigins',
  'isValidDocId',
  'presence',
  'hooks',
  'limits',
  'gc',
  'api',
] as const

/** A server's options, less those that the object settles. */
export type SyncObjectOptions<Identity = unknown> = DurableObjectStorageOptions &
  Omit<SyncServerOptions<Identity>, 'storage' | 'mode' | 'http' | 'api' | 'versions' | 'cluster'> & {
    /** Also serves the HTTP API's routes for one document, which `routeToDocument` passes on. Default `false`. */
    api?: boolean | undefined
  }

/** Tells our sockets from any that the object's own code accepts. */
const TAG = 'ysync'
/** The most that Cloudflare takes in one message. An object has 128 MB of memory. */
const MAX_MESSAGE_BYTES = 32 * 1024 * 1024

/** A server that can lose its memory while its sockets stay open. A new one takes them up again. */
export class ObjectServer<Identity> extends PortableServer<Identity> {
  readonly #state: ObjectState
  readonly #db: Database
  readonly #alarm: AlarmClock
  readonly #authorizes: boolean
  readonly #bySocket = new WeakMap<ObjectSocket, Client>()
  readonly #byLink = new WeakMap<Path, Client>()
  readonly #watched = new WeakSet<Room>()

  constructor(state: ObjectState, { writeIntervalMs, ...options }: SyncObjectOptions<Identity>) {
    checkNames('option', options, [...SERVER_OPTIONS, 'writeIntervalMs'])
    const storage = durableObjectStorage(state.storage, { writeIntervalMs })
    const limits = {
      ...options.limits,
      maxMessageBytes: options.limits?.maxMessageBytes ?? MAX_MESSAGE_BYTES,
    }
    const alarm = new AlarmClock(state.storage, (thrown) =>
      this.report(toSyncError(thrown, 'storage-failed', 'Cannot set the alarm')),
    )
    super({ ...options, storage, limits }, { context: messageDrivenClock, expiry: alarm })
    this.#state = state
    this.#db = new Database(state.storage)
    this.#alarm = alarm
    this.#authorizes = !!options.authorize
    state.setWebSocketAutoResponse(new runtime.WebSocketRequestResponsePair('ping', 'pong'))
    void state.blockConcurrencyWhile(async () => {
      // The user's constructor adds its listeners first.
      await Promise.resolve()
      const sockets = state.getWebSockets(TAG)
      if (!sockets.length) dropAllOverflow(this.#db)
      await this.#resume(sockets.filter(({ readyState }) => readyState === OPEN))
    })
  }

  async answer(request: Request): Promise<Response> {
    this.#alarm.runIfDue()
    return (
      (request.headers.has('upgrade') ? undefined : await this.handleRequest(request)) ??
      this.#upgrade(request)
    )
  }

  async #upgrade(request: Request): Promise<Response> {
    const checked = refuseUnlessUpgrade(request) ?? (await this.checkUpgrade(request))
    if (checked instanceof Response) return checked
    const { docId = '', headers = {}, query = '' } = checked
    const { 0: webSocket, 1: socket } = new runtime.WebSocketPair()
    this.#state.acceptWebSocket(socket, [TAG])
    const credentials = this.#authorizes ? { headers, query: String(query) } : { headers: {}, query: '' }
    const session = { docId, ...credentials, presence: [] }
    const client = this.#add(socket, new Attachment(socket, this.#db), session, () => meter)
    const meter = this.acceptor.receive(client.transport, client.request, this.#onPass.bind(this, client))
    return new Response(null, { status: 101, webSocket } as ResponseInit)
  }

  onMessage(socket: ObjectSocket, message: ArrayBuffer | string): void {
    this.#alarm.runIfDue()
    const client = this.#bySocket.get(socket)
    // Text is no part of the protocol.
    if (!client || typeof message === 'string') return
    client.receive(new Uint8Array(message))
    const room = client.isQuiet ? undefined : this.#roomOf(client)
    if (room) renewAhead(room.presence)
  }

  /** A close that wakes the object is of a socket that was not resumed. The others must still see it leave. */
  async onClose(socket: ObjectSocket, code?: number, reason?: string): Promise<void> {
    const isOurs = this.#state.getTags(socket).includes(TAG)
    if (isOurs && !this.#bySocket.has(socket)) await this.#resume([socket])
    this.#bySocket.get(socket)?.onClose(code, reason)
  }

  onAlarm(): void {
    this.#alarm.onAlarm()
  }

  #add(socket: ObjectSocket, attachment: Attachment, session: Session, meter?: () => Meter): Client {
    const client = new Client(socket, attachment, session, {
      onBytes: (bytes) => meter?.().count(bytes),
      onRefused: (reason) => this.refuse({ reason, docId: session.docId }),
    })
    this.#bySocket.set(socket, client)
    return client
  }

  #roomOf({ session }: Client): Room | undefined {
    return this.context.documents.get(session.docId)?.room
  }

  #onPass(client: Client, pass: Pass, connection: Connection): void {
    if (connection.status === 'connecting')
      connection.once('status', () => this.#watch(client, connection.link))
    client.onPass(pass, connection)
  }

  #watch(client: Client, link: Link | undefined): void {
    const room = this.#roomOf(client)
    if (!link || !room) return
    this.#byLink.set(link, client)
    if (this.#watched.has(room)) return
    this.#watched.add(room)
    // Each wake-up loads the document, and a snapshot is taken unread.
    room.stored?.tidy()
    room.fanout.members.add(
      presenceWatcher(room.presence, (owner, presence) => this.#byLink.get(owner)?.keep({ presence })),
    )
  }

  async #resume(sockets: ObjectSocket[]): Promise<void> {
    const clients = sockets.flatMap((socket) => {
      const attachment = new Attachment(socket, this.#db)
      const session = attachment.read()
      if (session) return this.#add(socket, attachment, session)
      socket.close(...toCloseFrame(new SyncError('shutting-down', 'The socket was not kept')))
      return []
    })
    await Promise.all(clients.map((client) => this.#resumeOne(client)))
    this.#alarm.runIfDue()
  }

  async #resumeOne(client: Client): Promise<void> {
    const { transport, request, session, isQuiet } = client
    const { presence } = session
    const pass = session.pass as Pass
    const connection = this.acceptor.resume(transport, request, pass, this.#onPass.bind(this, client))
    const link = await whenLinked(connection)
    const room = this.#roomOf(client)
    if (!link || !room) return
    // The alarm that woke the object was set to ask for this.
    if (pass.expiresAt && isRenewalDue(pass.expiresAt.getTime()))
      connection.once('synced', () => connection.requestToken())
    restorePresence(room.presence, link, presence, isQuiet)
    // An object sleeps only once all has been sent, so the client lacks nothing but what was edited here since.
    client.greetAgain(room.fanout.edits ? NO_STATE : room.content.stateVector())
  }
}

/** Resolves when the document has loaded and the link is up, or with nothing if the connection ends first. */
function whenLinked(connection: Connection): Promise<Link | undefined> {
  if (connection.status !== 'connecting') return Promise.resolve(connection.link)
  return new Promise((resolve) => connection.once('status', () => resolve(connection.link)))
}
