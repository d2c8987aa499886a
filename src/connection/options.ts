import { SyncError } from '../base/errors.js'
import type { Progress } from '../link/host.js'
import type { Access } from '../protocol/messages.js'

export type { Progress }

/** The delays between attempts. They double with each failure, and start again after a completed sync. */
export interface ReconnectOptions {
  /** The first delay. Default 200. */
  minDelayMs?: number
  /** The longest delay. Default 10,000. */
  maxDelayMs?: number
}

/** Options of {@link handleConnector}. */
export interface ConnectionOptions {
  /** Whether to call the factory again after a retryable failure. By default the factory says. */
  reconnect?: boolean | ReconnectOptions | undefined
  /** Aborting it closes the connection. */
  signal?: AbortSignal | undefined
  /** Our credentials. A function is called for each attempt, and whenever the peer asks for a fresh token. */
  token?: string | (() => string | undefined | Promise<string | undefined>) | undefined
  /** Who the peer is. It appears on the context's events. */
  identity?: unknown
  /** What the other end may do here. Default `'write'`. */
  peerAccess?: Access | undefined
  /** The origin of the Yjs transactions that apply the peer's edits. By default the connection. */
  origin?: unknown
}

export const OPTION_NAMES = ['reconnect', 'signal', 'token', 'identity', 'peerAccess', 'origin']

/**
 * Where a connection is in its life.
 *
 * - `connecting`: getting a token, dialling, or reading the local store.
 * - `syncing`: the link is up, and the handshake is under way.
 * - `synced`: the peer's content has arrived.
 * - `offline`: waiting to try again.
 * - `closed`: over for good.
 */
export type ConnectionStatus = 'connecting' | 'syncing' | 'synced' | 'offline' | 'closed'

/** The events of a {@link Connection}. */
export interface ConnectionEvents {
  /** The status changed. */
  status: [status: ConnectionStatus]
  /** A handshake completed: once for each reconnect. */
  synced: []
  /** The number of unconfirmed local edits changed. */
  pending: [count: number]
  /** Part of a long message crossed the link. */
  progress: [progress: Progress]
  /** The peer said what this end may do. */
  access: [access: Access]
  /** The peer sent a message that is no part of the document. */
  stateless: [payload: string]
  /** The peer sent a fresh token. */
  token: [token: string]
  /** Something failed. The status tells whether the connection goes on. */
  error: [error: SyncError]
  /** The connection is over for good. */
  close: [reason: SyncError]
  /** @internal This end has begun to refuse the peer's edits. */
  refused: [reason: SyncError]
}

/** A mistyped access must never mean "write". */
export function checkAccess(access: string): Access {
  if (access === 'write' || access === 'read') return access
  throw new SyncError(
    'invalid-argument',
    `peerAccess must be 'write' or 'read'; got ${JSON.stringify(access)}`,
  )
}
