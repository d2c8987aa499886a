// The end of a life is recorded twice, before its content goes and after. Whoever has loaded that content,
// even in between, will therefore find a record that it has not seen.
import type { Clock } from '../../base/clock.js'
import type { Ending, SyncError } from '../../base/errors.js'
import type { Source } from '../reading/chunk-reader.js'
import { livesId } from './companions.js'
import { EarlierLives, endedBy } from './past.js'
import { changeTable, newKey, readTable, type Table } from './table.js'

/** After this, whoever began an ending is taken to have crashed. */
const PATIENCE_MS = 10_000
const POLL_MS = 50

interface Row {
  code: Ending
  clients: number[]
  /** When it began: always later than the rows before it. */
  time: number
  isDone: boolean
}

const tableOf = (source: Source): Source => ({ ...source, docId: livesId(source.docId) })

const inOrder = (table: Table<Row>): [string, Row][] => [...table].sort(([, a], [, b]) => a.time - b.time)

const latestTime = (table: Table<Row>): number => inOrder(table).at(-1)?.[1].time ?? 0

const recordsIn = (table: Table<Row>): number =>
  [...table.values()].reduce((sum, { isDone }) => sum + (isDone ? 2 : 1), 0)

/** What `Past.generation` is for a document that is loaded now. */
export const generationOf = async (source: Source): Promise<number> =>
  recordsIn(await readTable(tableOf(source)))

/** Records that a life is ending. Call the result once its content is gone, with any clients found since. */
export async function beginEnding(
  source: Source,
  code: Ending,
  clients: number[],
): Promise<(clients: number[]) => Promise<void>> {
  const key = newKey()
  const record = (clients: number[], isDone: boolean): Promise<void> =>
    changeTable(tableOf(source), (table: Table<Row>) => {
      const time = table.get(key)?.time ?? Math.max(Date.now(), latestTime(table) + 0.001)
      table.set(key, { code, clients, time, isDone })
    })
  await record(clients, false)
  return (more) => record([...new Set([...clients, ...more])], true)
}

export async function endedClients(source: Source): Promise<Set<number>> {
  const rows = [...(await readTable<Row>(tableOf(source))).values()]
  return new Set(rows.flatMap(({ clients }) => clients))
}

/** What one open document knows of the endings of its id. */
export class Endings {
  readonly past: EarlierLives
  #seen: Table<Row> = new Map()

  constructor(private readonly source: Source) {
    this.past = new EarlierLives(source.docId)
  }

  /** Comes before the first read of the content, and lets an ending that is under way finish. */
  async load(clock: Clock): Promise<void> {
    const isUnderWay = ({ isDone, time }: Row): boolean => !isDone && Date.now() - time < PATIENCE_MS
    let table = await readTable<Row>(tableOf(this.source))
    for (let waited = 0; waited < PATIENCE_MS && [...table.values()].some(isUnderWay); waited += POLL_MS) {
      await new Promise<void>((resolve) => clock.after(POLL_MS, resolve))
      table = await readTable(tableOf(this.source))
    }
    this.#take(table)
  }

  /** Gives the reason if the life with these clients is over. `afterLoss` if the store lacks some of it. */
  async check(clients: () => number[], afterLoss: boolean): Promise<SyncError | undefined> {
    const table = await readTable<Row>(tableOf(this.source))
    const news = [...table].filter(
      ([key, { isDone }]) => isDone !== this.#seen.get(key)?.isDone || (afterLoss && !isDone),
    )
    if (!news.length) return undefined
    const ended = new Set(news.flatMap(([, row]) => row.clients))
    const latest = inOrder(table).at(-1)?.[1] as Row
    if (clients().some((client) => ended.has(client))) return endedBy(latest.code, this.source.docId)
    this.#take(table)
    return undefined
  }

  #take(table: Table<Row>): void {
    this.#seen = table
    this.past.generation = recordsIn(table)
    for (const [, { code, clients }] of inOrder(table)) this.past.add(code, clients)
  }
}
