import { atLeast, checkNames, SyncError } from '../base/errors.js'
import { createContext, handleConnector, memoryPipe } from '../index.js'
import type { Connection, Context, DocumentHandle, TransportFactory } from '../index.js'

/** One of the peers that {@link createPeers} gives. */
export interface ConnectedPeer extends Pick<DocumentHandle, 'doc' | 'awareness'> {
  /** Its own context. */
  ctx: Context
  /** Its link to the others. Closing it takes only this peer away. */
  connection: Connection
}

/** What can be done with all the peers of {@link createPeers} at once. */
export interface PeerGroup {
  /** Resolves when every edit and presence change has reached everyone, and so have the reactions to them. */
  settle(): Promise<void>
  /** Closes every peer. */
  close(): Promise<void>
}

/** A list of `Count` peers. For a count up to 16 that is written out, TypeScript knows each to be there. */
export type PeerList<Count extends number, Known extends ConnectedPeer[] = []> = Known['length'] extends 17
  ? ConnectedPeer[]
  : number extends Count
    ? ConnectedPeer[]
    : Known['length'] extends Count
      ? Known
      : PeerList<Count, [...Known, ConnectedPeer]>

/** Options of {@link createPeers}. */
export interface PeersOptions {
  /** The document that they share. Default `'doc'`. */
  docId?: string
}

const MAX_ROUNDS = 1000
/** Far more steps than a frame takes to cross two pipes. */
const QUIET_STEPS = 200

/**
 * Gives `count` peers that share one document, connected and synced, over memory pipes to a hub of their
 * own. It waits on no timer, so fake timers need no advancing.
 */
export async function createPeers<Count extends number>(
  count: Count,
  options: PeersOptions = {},
): Promise<PeerList<Count> & PeerGroup> {
  if (!Number.isInteger(atLeast(1, 'The number of peers', count))) {
    throw new SyncError('invalid-argument', `The number of peers must be a whole one; got ${count}`)
  }
  checkNames('option', options, ['docId'])
  const { docId = 'doc' } = options
  const hub = createContext()
  const hubEnds: Connection[] = []
  let changes = 0
  const onChange = (): number => changes++

  const toHub: TransportFactory = (request) => {
    const [near, far] = memoryPipe()
    hubEnds.push(handleConnector(hub, request.docId, far))
    return near(request)
  }
  toHub.subdocs = true

  const peers = Array.from({ length: count }, (): ConnectedPeer => {
    const ctx = createContext().on('change', onChange)
    const { doc, awareness } = ctx.open(docId)
    awareness.on('change', onChange)
    return { ctx, doc, awareness, connection: handleConnector(ctx, docId, toHub) }
  })

  async function settle(): Promise<void> {
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const before = changes
      await flush(peers.map(({ connection }) => connection))
      await flush(hubEnds)
      // Presence is never acknowledged, so it is given time to arrive.
      for (let step = 0; step < QUIET_STEPS; step++) await Promise.resolve()
      if (changes === before) return
    }
    throw new SyncError('timeout', 'The peers never come to rest; do their observers answer each other?')
  }

  async function close(): Promise<void> {
    await Promise.all([...peers.map(({ ctx }) => ctx.close()), hub.close()])
  }

  await settle()
  return Object.assign(peers, { settle, close }) as unknown as PeerList<Count> & PeerGroup
}

/** A peer that has left is not waited for. */
async function flush(connections: Connection[]): Promise<void> {
  const flushes = connections.map((connection) =>
    connection.flush().catch((error: unknown) => {
      if (connection.status !== 'closed') throw error
    }),
  )
  await Promise.all(flushes)
}
