// What a link needs of its room and of its connection.
import type { Env } from '../base/env.js'
import type { SyncError } from '../base/errors.js'
import type { Awaitable } from '../base/promises.js'
import type { Content, Delivery } from '../content/content.js'
import type { Presence } from '../presence/presence.js'
import type { Access, Verdict } from '../protocol/messages.js'
import type { Member, Pace, Position } from '../room/member.js'

export interface LinkedRoom {
  readonly env: Env
  readonly content: Content
  readonly presence: Pick<Presence, 'list' | 'receive' | 'drop' | 'viewer'>
  readonly fanout: {
    readonly members: Set<Member>
    readonly flushed: Position
    readonly pace?: Pace | undefined
    flush(): void
  }
  readonly stored:
    | {
        readonly congestion: Promise<void> | undefined
        flush(): Promise<void>
        confirm(asker: object, action: () => void): boolean
      }
    | undefined
  readonly past?:
    | { readonly isEmpty: boolean; checkStateVector(stateVector: Uint8Array, present: Content): void }
    | undefined
  readonly gaps: number
  readonly isReadOnly: boolean
  receive(updates: readonly Uint8Array[], delivery: Delivery<Member>): Awaitable<void>
  guard(action: () => void): void
}

/** Who waits for the peer to confirm what. */
export interface Confirming {
  /** How many local edits are unconfirmed. */
  readonly pending: number
  /** Whether someone waits in `flush()`. */
  readonly isFlushing: boolean
  /** Whether a confirmation of this position, by default the latest, would be news to anyone. */
  wants(position?: Position): boolean
  /** Records the peer's answer about everything up to a position. */
  settle(position: Position, verdict: Verdict): void
  /** Stops counting the edits made so far as pending. */
  skipPending(): void
}

/** How much of a long message has crossed the link. */
export interface Progress {
  /** Which way it travels. */
  direction: 'send' | 'receive'
  /** How much has arrived. */
  bytes: number
  /** The size of the whole message. */
  totalBytes: number
}

export interface LinkHost {
  readonly origin: unknown
  readonly identity: unknown
  readonly peerAccess: Access
  readonly synced: boolean
  readonly confirmations: Confirming
  advance(status: 'syncing' | 'synced'): void
  setAccess(access: Access): void
  resolveToken(): Promise<string | undefined>
  notify(name: 'progress', progress: Progress): unknown
  notify(name: 'refused', reason: SyncError): unknown
  notify(name: 'stateless' | 'token', text: string): unknown
  /** Frames have been dealt with. */
  onActivity(now: number): void
  /** Something failed, and the link goes on. */
  report(error: SyncError): void
  /** The link cannot go on. */
  fail(error: SyncError): void
}
