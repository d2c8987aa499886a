import { Joiner } from '../../protocol/chunks.js'

/** What is known of another member of a broadcast medium. */
export class GroupMember {
  /** How many updates it has posted, and how many of those we have; -1 until we know that we have its past. */
  posted = 0
  received = -1
  heardAt = 0
  askedAt = -Infinity
  /** The digest of its content when it last gave one, and how things stood then. */
  state: { digest: number; posted: number; at: number; ownDigest: number } | undefined
  /** The two digests that we last asked about. A reader's content, say, differs for good. */
  compared = ''
  /** Its presence and stateless messages, while we lack updates that it made before them. */
  readonly held: (() => void)[] = []
  heldAt = 0
  readonly joiner = new Joiner()

  get isAhead(): boolean {
    return this.received < this.posted
  }

  /** Notes that we have all that is in content with this digest. */
  cover(digest: number): void {
    if (digest && this.state?.digest === digest) this.received = Math.max(this.received, this.state.posted)
  }

  release(): void {
    for (const act of this.held.splice(0)) act()
  }
}
