import { dial } from '#platform'
import type * as decoding from 'lib0/decoding'
import type * as encoding from 'lib0/encoding'
import { ObservableV2 } from 'lib0/observable'
import { encodeQueryParams } from 'lib0/url'
import { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { ignore } from '../base/promises.js'
import type { Connection } from '../connection/connection.js'
import { createContext } from '../context/context.js'
import type { DocumentHandle } from '../context/handle.js'
import { encode } from '../protocol/codec.js'
import { OPEN } from '../transports/websocket/socket.js'
import { Bridge, ROOM } from './bridge.js'
import { builtInHandlers } from './handlers.js'
import { joinTabs } from './tabs.js'

/** Options of {@link WebsocketProvider}. They have y-websocket's names and defaults. */
export interface WebsocketProviderOptions {
  /** Whether to connect at once. Default `true`. */
  connect?: boolean | undefined
  /** Your own presence. By default a new one. */
  awareness?: Awareness | undefined
  /** Query parameters for the URL. */
  params?: Record<string, string> | undefined
  /** Subprotocols to offer. */
  protocols?: string[] | undefined
  /** The class to dial with. By default the platform's, or `ws` where there is none. */
  WebSocketPolyfill?:
    | {
        /** Dials. */
        new (url: string, protocols: string[]): unknown
      }
    | undefined
  /** Ask the server for missing changes this often, in milliseconds. Off by default. */
  resyncInterval?: number | undefined
  /** The longest wait between attempts, in milliseconds. Default 2,500. */
  maxBackoffTime?: number | undefined
  /** Set this to keep tabs from syncing with each other directly. */
  disableBc?: boolean | undefined
  /** Whether to dial again after the server closed the socket. By default, unless the code is 4400-4499. */
  shouldReconnect?: ((event: CloseEvent, provider: WebsocketProvider) => boolean) | undefined
}

/** The events of a {@link WebsocketProvider}. */
export interface WebsocketProviderEvents {
  /** A socket is being dialled, has opened, or has closed after being open. */
  status: (event: { status: 'connecting' | 'connected' | 'disconnected' }) => void
  /** `synced` changed. */
  sync: (isSynced: boolean) => void
  /** The same as `sync`. */
  synced: (isSynced: boolean) => void
  /** A socket closed. The event is `null` if this end closed it. */
  'connection-close': (event: CloseEvent | null, provider: WebsocketProvider) => void
  /** A socket failed. */
  'connection-error': (event: Event, provider: WebsocketProvider) => void
  /** `shouldReconnect` said no. Only `connect()` starts again. */
  closed: (event: { code: number; reason: string }, provider: WebsocketProvider) => void
}

/** Reads one message, whose type has been read already. If it writes more than a type, that is the reply. */
export type MessageHandler = (
  encoder: encoding.Encoder,
  decoder: decoding.Decoder,
  provider: WebsocketProvider,
  emitSynced: boolean,
  messageType: number,
) => void

/** y-websocket takes messages and presence of any size, so an application may count on that. */
const NO_LIMITS = {
  maxMessageBytes: Infinity,
  maxPresenceBytes: Infinity,
  maxPresenceEntries: Infinity,
  maxPresenceBytesPerRoom: Infinity,
}

const isTemporary = ({ code }: CloseEvent): boolean => !(code >= 4400 && code < 4500)

/** Syncs a document with a server and with other tabs, through the API of y-websocket 3.1. */
export class WebsocketProvider extends ObservableV2<WebsocketProviderEvents> {
  /** The server's URL, without trailing slashes. */
  serverUrl: string
  /** The room, as it is appended to the URL. */
  roomname: string
  /** The document. */
  readonly doc: Y.Doc
  /** Who is here. */
  readonly awareness: Awareness
  /** Query parameters. They are read for each attempt. */
  params: Record<string, string>
  /** Subprotocols. They are read for each attempt. */
  protocols: string[]
  /** The longest wait between attempts, in milliseconds. */
  maxBackoffTime: number
  /** Decides whether to dial again after the server closed the socket. */
  shouldReconnect: (event: CloseEvent, provider: WebsocketProvider) => boolean
  /** Whether the provider should be connected. */
  shouldConnect = false
  /** The current socket. */
  ws: WebSocket | null = null
  /** Whether the socket is open. */
  wsconnected = false
  /** Whether the socket is opening. */
  wsconnecting = false
  /** How many sockets have closed since the last sync. */
  wsUnsuccessfulReconnects = 0
  /** When the server was last heard, in milliseconds since 1970. */
  wsLastMessageReceived = 0
  /** The name of the cross-tab channel. */
  bcChannel: string
  /** Whether the provider is on that channel. */
  bcconnected = false
  /** Whether `connectBc` does nothing. */
  disableBc: boolean
  /** The handler for each message type. Add your own, or replace or wrap a built-in one. */
  messageHandlers: MessageHandler[] = builtInHandlers()

  // Not #private: Vue calls methods on a proxy of the provider, which has no such members.
  private readonly _ctx = createContext({ limits: NO_LIMITS })
  private readonly _handle: DocumentHandle
  private readonly _WS: WebsocketProviderOptions['WebSocketPolyfill']
  private readonly _resyncTimer: ReturnType<typeof setInterval> | undefined
  private _redialTimer: ReturnType<typeof setTimeout> | undefined
  private _server: Connection | undefined
  private _tabs: Connection | undefined
  private _synced = false
  private _isDestroyed = false

  /** Connects to `serverUrl/roomname`, unless `connect` is `false`. */
  constructor(serverUrl: string, roomname: string, doc: Y.Doc, options: WebsocketProviderOptions = {}) {
    super()
    const { connect = true, resyncInterval = -1 } = options
    this.serverUrl = serverUrl.replace(/\/+$/, '')
    this.roomname = roomname
    this.bcChannel = `${this.serverUrl}/${roomname}`
    this.doc = doc
    this.awareness = options.awareness ?? new Awareness(doc)
    this.params = options.params ?? {}
    this.protocols = options.protocols ?? []
    this.maxBackoffTime = options.maxBackoffTime ?? 2500
    this.shouldReconnect = options.shouldReconnect ?? isTemporary
    this.disableBc = options.disableBc ?? false
    this._WS = options.WebSocketPolyfill ?? (globalThis as Partial<typeof globalThis>).WebSocket
    this._handle = this._ctx.open(ROOM, { doc, awareness: this.awareness })
    if (resyncInterval > 0) this._resyncTimer = setInterval(() => this._resync(), resyncInterval)
    if (connect) this.connect()
  }

  /** The URL that the next attempt dials. */
  get url(): string {
    const query = encodeQueryParams(this.params)
    return `${this.serverUrl}/${this.roomname}${query && '?'}${query}`
  }

  /** Whether the server's content has arrived on the current socket. */
  get synced(): boolean {
    return this._synced
  }

  /** Emits `sync` and `synced` if the value changes. */
  set synced(isSynced: boolean) {
    if (isSynced === this._synced) return
    this._synced = isSynced
    if (isSynced) this.wsUnsuccessfulReconnects = 0
    this.emit('synced', [isSynced])
    this.emit('sync', [isSynced])
  }

  /** Connects to the server and to other tabs, and keeps reconnecting. */
  connect(): void {
    if (this._isDestroyed) return
    this.shouldConnect = true
    if (this.ws) return
    this._dial()
    this.connectBc()
  }

  /** Leaves the server and the other tabs, until `connect` is called. */
  disconnect(): void {
    this.shouldConnect = false
    clearTimeout(this._redialTimer)
    this.disconnectBc()
    // Closing the connection sends what is left, and then hangs up.
    if (this._server) this._server.close()
    else this._hangUp(null)
  }

  /** Joins the other tabs. */
  connectBc(): void {
    if (this.disableBc || this.bcconnected || this._isDestroyed) return
    this.bcconnected = true
    this._tabs = joinTabs(this._ctx, this).on('close', () => (this.bcconnected = false))
  }

  /** Leaves the other tabs. */
  disconnectBc(): void {
    this._tabs?.close()
  }

  /** Disconnects for good. The document and the awareness stay usable. */
  override destroy(): void {
    this._isDestroyed = true
    clearInterval(this._resyncTimer)
    this.disconnect()
    this._handle.close()
    void this._ctx.close()
    super.destroy()
  }

  private _dial(): void {
    if (!this.shouldConnect || this.ws) return
    clearTimeout(this._redialTimer)
    const { url, protocols } = this
    const ws = (this.ws = (this._WS ? new this._WS(url, protocols) : dial(url, { protocols })) as WebSocket)
    ws.binaryType = 'arraybuffer'
    ws.onerror = (event) => this.emit('connection-error', [event, this])
    ws.onclose = (event) => this._hangUp(event)
    ws.onopen = () => this._onOpen(ws)
    this.wsconnecting = true
    this.synced = false
    this.emit('status', [{ status: 'connecting' }])
  }

  private _onOpen(ws: WebSocket): void {
    const write = (frame: Uint8Array): void => {
      if (ws.readyState === OPEN) ws.send(frame as Uint8Array<ArrayBuffer>)
    }
    const bridge = new Bridge(this._ctx, this, write, { role: 'dialled' })
    let closeEvent: CloseEvent | null = null
    ws.onmessage = ({ data }) => {
      this.wsLastMessageReceived = Date.now()
      bridge.receive(data)
    }
    ws.onclose = (event) => {
      closeEvent = event
      bridge.end()
    }
    this._server = bridge.connection
      .on('synced', () => (this.synced = true))
      .on('close', () => this._hangUp(closeEvent))
    this.wsLastMessageReceived = Date.now()
    this.wsconnecting = false
    this.wsconnected = true
    // The handshake starts later in this tick, so a listener's own auth message is the first frame.
    this.emit('status', [{ status: 'connected' }])
  }

  private _hangUp(event: CloseEvent | null): void {
    const { ws, wsconnected } = this
    // With no handler left, this is a listener's call from within the event below.
    if (!ws?.onclose) return
    ws.onopen = ws.onmessage = ws.onclose = null
    // On Node, an error with no listener would end the process.
    ws.onerror = ignore
    this.emit('connection-close', [event, this])
    ws.close()
    this.ws = null
    this._server = undefined
    this.wsconnecting = this.wsconnected = false
    this.wsUnsuccessfulReconnects++
    this.synced = false
    if (wsconnected) this.emit('status', [{ status: 'disconnected' }])

    if (event && !this.shouldReconnect(event, this)) {
      this.shouldConnect = false
      this.emit('closed', [{ code: event.code, reason: event.reason }, this])
    } else if (this.shouldConnect) {
      const delayMs = Math.min(100 * 2 ** this.wsUnsuccessfulReconnects, this.maxBackoffTime)
      this._redialTimer = setTimeout(() => this._dial(), delayMs)
    }
  }

  private _resync(): void {
    const frame = encode({ type: 'step1', stateVector: Y.encodeStateVector(this.doc) })
    if (this.ws?.readyState === OPEN) this.ws.send(frame as Uint8Array<ArrayBuffer>)
  }
}
