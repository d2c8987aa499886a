import { describe, SyncError } from '../base/errors.js'
import type { KnownEntry } from '../presence/path.js'
import type { Hello } from '../protocol/messages.js'
import type { Pass } from '../server/access/authorizer.js'
import type { RequestHeaders } from '../server/access/grants.js'
import type { Database } from './database.js'
import type { ObjectSocket } from './platform.js'

export type KeptEntry = Pick<KnownEntry, 'clientId' | 'clock' | 'state' | 'heardAt'>

/** What has to outlast the object's memory for a client's socket to go on. */
export interface Session {
  docId: string
  /** These two are for `authorize`, when the client renews its token. */
  headers: RequestHeaders
  query: string
  /** Unset until the client is let in. */
  pass?: Pass
  /** Unset for a stock client. */
  hello?: Hello
  /** Whether it has sent its sync step 1. */
  hasAsked?: boolean
  presence: KeptEntry[]
}

interface Value extends Session {
  /** The row that holds the presence instead. */
  overflow?: string
}

/** Keeps a session in its socket's attachment. That takes 16 KiB, so larger presence goes to a table. */
export class Attachment {
  readonly #socket: ObjectSocket
  readonly #db: Database
  #overflow: string | undefined

  constructor(socket: ObjectSocket, db: Database) {
    this.#socket = socket
    this.#db = db
  }

  read(): Session | undefined {
    const value = this.#socket.deserializeAttachment() as Value | null
    if (!value) return undefined
    const { overflow, ...session } = value
    this.#overflow = overflow
    if (!overflow) return session
    const [row] = this.#db.query<{ json: string }>(
      'SELECT json FROM ysync_presence WHERE socket = ?',
      overflow,
    )
    return { ...session, presence: JSON.parse(row?.json ?? '[]') as KeptEntry[] }
  }

  write(session: Session): void {
    try {
      this.#socket.serializeAttachment(session)
    } catch {
      return this.#writeApart(session)
    }
    this.#dropRow()
  }

  clear(): void {
    this.#socket.serializeAttachment(null)
    this.#dropRow()
  }

  #writeApart(session: Session): void {
    const overflow = this.#overflow ?? crypto.randomUUID()
    try {
      this.#socket.serializeAttachment({ ...session, presence: [], overflow } satisfies Value)
    } catch (cause) {
      const message = `A client's identity must be plain data, and with its headers fit in 16 KiB: ${describe(cause)}`
      throw new SyncError('limit-exceeded', message, { cause })
    }
    this.#overflow = overflow
    const sql = 'INSERT INTO ysync_presence VALUES (?, ?) ON CONFLICT DO UPDATE SET json = excluded.json'
    this.#db.insert(sql, overflow, JSON.stringify(session.presence))
  }

  #dropRow(): void {
    if (this.#overflow) this.#db.query('DELETE FROM ysync_presence WHERE socket = ?', this.#overflow)
    this.#overflow = undefined
  }
}

/** Removes the rows of sockets that went with no close event, as in a restart. */
export function dropAllOverflow(db: Database): void {
  db.query('DELETE FROM ysync_presence WHERE true')
}
