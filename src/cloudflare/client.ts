import { SyncError, toSyncError } from '../base/errors.js'
import type { Transport } from '../channel/transport.js'
import type { Connection } from '../index.js'
import { decode, encode, KEEP_ALIVE } from '../protocol/codec.js'
import type { Message } from '../protocol/messages.js'
import type { AcceptOptions } from '../server/accept/acceptor.js'
import { dialectOf } from '../server/accept/detect-protocol.js'
import { hostedTransport, type SocketListener } from '../server/accept/hosted-socket.js'
import type { Pass } from '../server/access/authorizer.js'
import type { Attachment, Session } from './attachment.js'
import type { ObjectSocket } from './platform.js'

/** A stock client hangs up after 30 s of silence, and may send nothing for 18 s. */
const LONG_PAUSE_MS = 10_000

export interface ClientHost {
  /** This many bytes have come from the client. */
  onBytes(bytes: number): void
  /** It was turned away before it had a connection. */
  onRefused(reason: SyncError): void
}

/** One socket as a transport, whose attachment always holds what a later wake-up needs. */
export class Client {
  readonly session: Session
  readonly transport: Transport
  readonly #attachment: Attachment
  readonly #host: ClientHost
  readonly #listener: SocketListener
  #connection: Connection | undefined
  #hasSpoken: boolean
  #heardAt = Date.now()
  #isOver = false

  constructor(socket: ObjectSocket, attachment: Attachment, session: Session, host: ClientHost) {
    const [transport, listener] = hostedTransport(socket, (bytes) => host.onBytes(bytes))
    this.session = session
    this.transport = { ...transport, hibernates: true }
    this.#attachment = attachment
    this.#host = host
    this.#listener = listener
    this.#hasSpoken = !!session.pass
    // A socket that this end has closed lingers until its peer answers, and must not be resumed.
    void transport.localSender.closed.then(() => {
      this.#isOver = true
      attachment.clear()
    })
  }

  get request(): AcceptOptions & { docId: string } {
    const { docId, headers, query } = this.session
    return { docId, headers, query: new URLSearchParams(query) }
  }

  get isQuiet(): boolean {
    return !!this.session.hello?.capabilities.includes('quiet')
  }

  receive(frame: Uint8Array): void {
    // Such a socket could name any document, and all but one belong to other objects.
    if (!this.#hasSpoken && dialectOf(frame) === 'named') {
      const message = "A Durable Object takes y-websocket's protocol only, with one document to a socket"
      this.#host.onRefused(this.#hangUp(new SyncError('refused', message)))
    }
    this.#hasSpoken = true
    if (!this.session.hasAsked) this.#noteGreeting(frame)
    this.#listener.message(frame)
    // The link's own keep-alive waits for a tick, and the next may be too late.
    const now = Date.now()
    if (!this.isQuiet && now - this.#heardAt >= LONG_PAUSE_MS)
      this.#connection?.link?.outbox.offer(KEEP_ALIVE)
    this.#heardAt = now
  }

  /** Says again what the client said when it connected, as if it had all that `stateVector` covers. */
  greetAgain(stateVector: Uint8Array): void {
    const { hello, hasAsked } = this.session
    if (hello) this.#listener.message(encode(hello))
    if (hasAsked) this.#listener.message(encode({ type: 'step1', stateVector }))
  }

  onClose(code?: number, reason?: string): void {
    this.#listener.close(code, reason)
  }

  /** The client has been let in, or has renewed its token. */
  onPass(pass: Pass, connection: Connection): void {
    if (!this.#connection) {
      this.#connection = connection
      watchAccess(connection, () => this.#keepAccess(connection))
    }
    this.session.pass = pass
    this.#keepAccess(connection)
  }

  keep(change: Partial<Session>): void {
    Object.assign(this.session, change)
    if (this.#isOver || !this.#connection) return
    try {
      this.#attachment.write(this.session)
    } catch (thrown) {
      this.#connection.fail(toSyncError(thrown, 'storage-failed', 'Cannot keep a socket for hibernation'))
    }
  }

  #keepAccess({ peerAccess }: Connection): void {
    this.keep({ pass: { ...this.session.pass, access: peerAccess } })
  }

  #hangUp(reason: SyncError): SyncError {
    this.transport.remoteReceiver.close(reason)
    return reason
  }

  #noteGreeting(frame: Uint8Array): void {
    let messages: Message[]
    try {
      messages = decode(frame)
    } catch {
      // The link will say what is wrong with it.
      return
    }
    for (const message of messages) {
      if (message.type === 'hello') this.keep({ hello: message })
      else if (message.type === 'step1') this.keep({ hasAsked: true })
    }
  }
}

/** Any code may set `peerAccess`, and a connection has no event for that. */
function watchAccess(connection: Connection, onChange: () => void): void {
  const inherited = Object.getPrototypeOf(connection) as object
  Object.defineProperty(connection, 'peerAccess', {
    get: (): unknown => Reflect.get(inherited, 'peerAccess', connection),
    set(access: unknown) {
      Reflect.set(inherited, 'peerAccess', access, connection)
      onChange()
    },
  })
}
