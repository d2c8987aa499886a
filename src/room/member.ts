import type { Sender } from '../content/content.js'
import type { OwnedEntry, Path } from '../presence/path.js'

/** A point in a room's history: how many changes it had seen, and how many of them were local edits. */
export interface Position {
  version: number
  edits: number
}

/** An update and its frame, encoded once for all the members that get it. */
export interface OutgoingUpdate {
  update: Uint8Array
  frame: Uint8Array
}

export interface OutgoingPresence {
  entries: readonly OwnedEntry[]
  frame: Uint8Array
}

/** Whoever is told a room's news, and brings it some. */
export interface Member extends Path, Sender {
  /** It is one of a server's clients, so its work may wait a little to share a round with others'. */
  readonly isPaced: boolean
  /** The updates come first: the presence may point at them. */
  forward(updates: readonly OutgoingUpdate[], presence: OutgoingPresence | undefined): void
}

/** Lets a busy room rest between rounds of work, so that each wake-up and each write carries more. */
export interface Pace {
  /** Set while it rests. */
  readonly rest: Promise<void> | undefined
  /** A member has dealt with this many frames. */
  addWork(ms: number, frames: number): void
  /** The room has told this many members the news. */
  endRound(members: number): void
}
