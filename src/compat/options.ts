import type { Awareness } from 'y-protocols/awareness'
import type { WebsocketProvider } from './provider.js'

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
