// The workloads in which clients come to a server that has just started.
import * as prng from 'lib0/prng'
import * as Y from 'yjs'
import type { Client } from '../client.js'
import { pageEditor, pageState, readContent, stateOf } from '../content.js'
import { inLanes, type Stage } from '../stage.js'
import { restartWith } from '../stored.js'
import { script } from '../typing.js'
import { TIME } from './documents.js'
import { CPU, MEMORY, WRONG_TEXT, type Prepare } from './workload.js'

const CLIENTS_PER_PAGE = 3

const pageNames = (count: number) => Array.from({ length: count }, (_, index) => `page-${index}`)

/** One client's return: to which room, and with what. */
interface Visit {
  room: string
  state?: Uint8Array
}

async function measure(
  stage: Stage,
  visits: Visit[],
  findFault: (client: Client, visit: Visit) => string | undefined,
) {
  const before = await stage.settle()
  const startedAt = performance.now()
  const clients = await inLanes(visits.length, 50, (index) =>
    stage.clients.open(stage.url(), visits[index].room, visits[index].state),
  )
  const ms = performance.now() - startedAt
  const after = await stage.settle(() =>
    clients.map((client, index) => findFault(client, visits[index])).find(Boolean),
  )
  return { [CPU]: after.cpuMs - before.cpuMs, [MEMORY]: (after.rssBytes - before.rssBytes) / 1e6, [TIME]: ms }
}

export const open: Prepare = ({ scaled }) => {
  const [rooms, page] = [pageNames(scaled(200)), pageState()]
  const content = readContent([page])
  return async (stage) => {
    await restartWith(stage, rooms, page)
    return measure(
      stage,
      rooms.map((room) => ({ room })),
      (client) => (stage.clients.textOf(client, [], readContent) === content ? undefined : WRONG_TEXT),
    )
  }
}

/** `missed` edits are stored and in no client. Each client has `unsent` edits that are in no other. */
export const storm =
  ({ missed, unsent }: { missed: number; unsent: number }): Prepare =>
  ({ scaled }) => {
    const [rooms, page] = [pageNames(scaled(200)), pageState()]
    const later = script(0, missed, page, pageEditor).updates
    const states = Array.from({ length: CLIENTS_PER_PAGE }, (_, nth) =>
      stateOf([page, ...script(nth + 1, unsent, page, pageEditor).updates]),
    )
    const content = readContent([...states, ...later])
    const random = prng.create(1)
    const visits = rooms
      .flatMap((room) => states.map((state) => ({ room, state, turn: random.next() })))
      .sort((a, b) => a.turn - b.turn)

    // These clients would put back a page that the server had lost, and so hide the loss.
    const clocks = [...Y.decodeStateVector(Y.encodeStateVectorFromUpdate(page))]
    const hasPage = (claimed: Map<number, number>) =>
      clocks.every(([author, clock]) => claimed.get(author) === clock)
    // Not always its first question: a server prompts a client that seems silent with an empty one.
    const wasKept = ({ received }: Client) =>
      received.some((frame) => frame.kind === 'step1' && hasPage(Y.decodeStateVector(frame.payload)))

    return async (stage) => {
      await restartWith(stage, rooms, page, later)
      return measure(stage, visits, (client, { state }) => {
        if (!wasKept(client)) return 'The server did not have a stored page'
        return stage.clients.textOf(client, [state], readContent) === content ? undefined : WRONG_TEXT
      })
    }
  }
