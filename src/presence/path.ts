import type { PresenceEntry } from '../protocol/messages.js'

/** A way by which presence arrives. */
export interface Path {
  /** Whom it speaks for, as a key. It cannot change the entries of another identity. */
  readonly identity?: string | undefined
  /** It speaks for many: a server that we dialled, or a broadcast medium. */
  readonly isTrusted: boolean
  readonly isBroadcast: boolean
  /** It sends others' entries back, so hearing one from there does not show another way to its client. */
  readonly echoes: boolean
  /** It is telling us who was there when it came up. */
  readonly isGreeting: boolean
  /** It sends no renewals, so its entries last for as long as it is up. */
  readonly isQuiet: boolean
  /** The same object for all paths that share a budget. By default a path has its own. */
  readonly socket?: object
  /** Tells the other end that a client can no longer be reached through us. */
  retract(entry: PresenceEntry): void
}

/** An entry, with whom it came from where that is known. */
export interface OwnedEntry extends PresenceEntry {
  identity?: string | undefined
  /** It says only that the client is still there. */
  isRenewal?: boolean
  /** The size of its state, where a budget counts it. */
  bytes?: number | undefined
}

export interface KnownEntry extends OwnedEntry {
  /** The path that it came by. Unset for local entries, and for those that have expired. */
  owner: Path | undefined
  /** Other paths that have reported the same clock. One of them takes over if the owner is lost. */
  spares?: Path[] | undefined
  heardAt: number
}
