import type { Message } from '../messages.js'

/** What differs between kinds of peer. */
export interface Dialect {
  /** The messages that it knows besides sync and presence. */
  capabilities: readonly string[]
  /** The largest message that it takes. */
  maxBytes: number
  /** It is another library's: it may send presence back, and may not notice that a cursor's socket has gone. */
  isStock: boolean
  /** It starts the handshake, and takes a sync step 1 only in reply to its own. */
  speaksFirst?: boolean
  /** It counts on one step 1 for each of its own, and on one `status` for each update and for its answer. */
  countsReplies?: boolean
  /** It ignores a hello at any time, so one that may have been lost can be sent again. */
  takesHelloAgain: boolean
  /** How it is told, once, that its edits are refused. */
  denial?: ((reason: string) => Message) | undefined
}
