/** What one end of a link may do to the other's document. */
export type Access = 'write' | 'read'

/** How far edits have got: into the peer's durable store, or only into its memory. */
export type Receipt = 'stored' | 'received'

/** Why edits were not taken. */
export type Refusal = 'refused' | 'too-large'

export type Verdict = Receipt | Refusal

export interface PresenceEntry {
  clientId: number
  clock: number
  /** JSON text. The text `null` means that the client is gone. */
  state: string
}

export interface Hello {
  type: 'hello'
  version: number
  capabilities: readonly string[]
  role?: string | undefined
  /** The largest message that the sender takes, if that is not `MAX_MESSAGE_BYTES`. */
  maxBytes?: number | undefined
}

export interface Chunk {
  type: 'chunk'
  id: number
  total: number
  offset: number
  bytes: Uint8Array
}

/** Follows a message on a medium where everyone hears everything. Stock peers never read that far. */
export interface Stamp {
  type: 'stamp'
  from: number
  /** One member's id, or 0 for all. */
  to: number
  /** How many updates the sender has posted. */
  posted: number
  /** How many of those are in the store that the members share. */
  saved: number
}

export type Message =
  // y-websocket
  | { type: 'step1'; stateVector: Uint8Array }
  | { type: 'step2'; update: Uint8Array }
  | { type: 'update'; update: Uint8Array }
  | { type: 'presence'; entries: readonly PresenceEntry[] }
  | { type: 'denied'; reason: string }
  | { type: 'query-presence' }
  // Hocuspocus
  | { type: 'stateless'; payload: string }
  | { type: 'status'; accepted: boolean }
  // y-sweet
  | { type: 'sync-status'; rest: Uint8Array }
  // ysync
  | { type: 'deflated-step2'; bytes: Uint8Array }
  | Hello
  | Chunk
  | Stamp
  | { type: 'check'; id: number; digest: number }
  | { type: 'ack'; id: number; verdict: Verdict }
  | { type: 'progress'; bytes: number; total: number }
  | { type: 'close'; code: string; message: string; retryable: boolean }
  | { type: 'token'; token: string }
  | { type: 'token-request' }
  | { type: 'access'; access: Access }

export const MAX_MESSAGE_BYTES = 128 * 1024 * 1024
export const VERSION = 1
export const CAPABILITIES = ['ack', 'chunk', 'close', 'auth', 'stateless'] as const
export type Capability = (typeof CAPABILITIES)[number] | 'deflate' | 'quiet'

export const GONE = 'null'
