import type * as Y from 'yjs'
import { SyncError, type Ending } from '../../base/errors.js'
import type { TransportFactory } from '../../channel/transport.js'
import { createContext, handleConnector, type Connection, type Context } from '../../index.js'
import type { AccessChange } from '../access/grants.js'
import { isDeepEqual } from '../equal.js'
import { RECONNECT } from './shared-store.js'

type AccessMessage = { type: 'access' } & AccessChange

/** A life has ended in a cluster with no store, where nothing else can remember that. */
export interface EndedMessage {
  type: 'ended'
  docId: string
  code: Ending
  clients: number[]
}

/** What one server asks the others to do. */
export type ClusterMessage =
  | { type: 'stateless'; docId: string; payload: string }
  | { type: 'version'; docId: string }
  | AccessMessage
  | EndedMessage

/** The store has news of a document. `hasEnded` if a life is over, which no server may miss. */
interface StoredNotice {
  type: 'stored'
  docId: string
  hasEnded?: boolean
}

export type Notice = ClusterMessage | StoredNotice

interface Withdrawal {
  /** By the wall clock of the server that made it. */
  madeAt: number
  message: AccessMessage | StoredNotice
}

/** No client can ask for an id that holds a control character. */
const CONTROL_ID = '\0bulletin'
const NOTICE_TYPES: readonly unknown[] = [
  'stateless',
  'access',
  'stored',
  'version',
] satisfies Notice['type'][]
/** How long a server may be cut off and still learn of a withdrawal. */
const KEEP_MS = 60 * 60 * 1000
const CLOCK_SKEW_MS = 5000

/**
 * The one channel that every server hears. Most notices are sent once and may be lost. A withdrawal of
 * access or an ending may not, so each is an entry in a small shared document, whose losses the core repairs.
 */
export class ControlChannel {
  /** A context of its own keeps that document out of the store, the events and the metrics. */
  readonly #ctx: Context
  readonly #connection: Connection
  readonly #withdrawals: Y.Map<Withdrawal>
  readonly #endings: Y.Array<EndedMessage>
  readonly #startedAt = Date.now()
  #sweptAt = this.#startedAt

  constructor(host: Context, factory: TransportFactory, onNotice: (notice: Notice) => void) {
    const ctx = (this.#ctx = createContext({ limits: { timeoutMs: host.env.limits.timeoutMs } }))
    ctx.on('error', (error) => host.report(error))
    const { doc } = ctx.open(CONTROL_ID)
    this.#endings = doc.getArray('endings')
    this.#endings.observe(({ delta, transaction }) => {
      if (transaction.local) return
      for (const { insert = [] } of delta) for (const message of insert as EndedMessage[]) onNotice(message)
    })
    this.#withdrawals = doc.getMap('withdrawals')
    this.#withdrawals.observe(({ keysChanged, transaction }) => {
      if (transaction.local) return
      for (const key of keysChanged as Set<string>) {
        const entry = this.#withdrawals.get(key)
        // What was withdrawn before this server started is for `authorize` to know.
        if (entry && entry.madeAt > this.#startedAt - CLOCK_SKEW_MS) onNotice(entry.message)
      }
    })
    this.#connection = handleConnector(ctx, CONTROL_ID, factory, { reconnect: RECONNECT })
    this.#connection.on('stateless', (json) => {
      const notice = JSON.parse(json) as Notice
      // A server of a later release may know more.
      if (NOTICE_TYPES.includes(notice.type)) onNotice(notice)
    })
  }

  get isUp(): boolean {
    return this.#connection.synced
  }

  post(notice: Notice): void {
    // Flushing sends earlier withdrawals first, so that a grant does not overtake them.
    void this.#connection.flush()
    this.#connection.sendStateless(JSON.stringify(notice))
  }

  addEnding(message: EndedMessage): void {
    this.#endings.push([message])
  }

  /** A grant is never delivered late, since it could then undo a withdrawal that came after it. */
  changeAccess(given: AccessMessage): void {
    const message = copyAsJson(given)
    if (message.access === 'write') {
      this.#forget(
        ({ message: old }) =>
          old.type === 'access' && old.access === 'read' && isDeepEqual(old.target, message.target),
      )
      return this.post(message)
    }
    this.insist(message)
  }

  /** Also reaches a server that is cut off now. */
  insist(message: Withdrawal['message']): void {
    const madeAt = Date.now()
    this.#withdrawals.set(crypto.randomUUID(), { madeAt, message })
    if (madeAt - this.#sweptAt < KEEP_MS) return
    this.#sweptAt = madeAt
    this.#forget((old) => madeAt - old.madeAt > KEEP_MS)
  }

  close(): Promise<void> {
    return this.#ctx.close()
  }

  #forget(isOver: (withdrawal: Withdrawal) => boolean): void {
    for (const [key, withdrawal] of this.#withdrawals) if (isOver(withdrawal)) this.#withdrawals.delete(key)
  }
}

/** A target that changed on its way would hit the wrong clients, or none. */
function copyAsJson(message: AccessMessage): AccessMessage {
  try {
    const copy = JSON.parse(JSON.stringify(message)) as AccessMessage
    if (isDeepEqual(copy, message)) return copy
  } catch {
    // A BigInt or a cycle gets the same answer as a class.
  }
  const problem = 'In a cluster, an identity to match must be plain JSON; match on a string or number in it'
  throw new SyncError('invalid-argument', problem)
}
