import { setTimeout } from 'node:timers/promises'
import { Clients } from '../client.js'
import { inLanes, type Stage } from '../stage.js'
import { textOf } from '../trace.js'
import { script, type, typist } from '../typing.js'
import { percentile, WRONG_TEXT, type Prepare } from './workload.js'

export const EARLY_MEMORY = 'memory in 2nd quarter, MB'
export const LATE_MEMORY = 'memory in 4th quarter, MB'

const LANES = 100
const VISITS_PER_DOCUMENT = 5

/** Three clients come, one types for two seconds, and all leave: politely, or by a cut connection. */
async function visit(stage: Stage, room: string, seed: number, history: Uint8Array[]): Promise<void> {
  const clients = new Clients(stage.contender.protocol)
  try {
    const [writer, ...readers] = await inLanes(3, 3, () => clients.open(stage.url(), room))
    const typing = script(seed, 10)
    history.push(...typing.updates)
    await type([typist(writer, typing)], 200)
    const endText = textOf(history)
    const deadline = performance.now() + 30_000
    do {
      await setTimeout(50)
      clients.throwIfDropped()
      if (performance.now() > deadline) throw new Error(WRONG_TEXT)
    } while (readers.some((reader) => clients.textOf(reader) !== endText))
    if (seed % 2) await Promise.all([writer, ...readers].map(({ socket }) => closed(socket)))
  } finally {
    clients.close()
  }
}

const closed = (socket) => new Promise((resolve) => socket.once('close', resolve).close())

/** Documents keep being made, revisited and abandoned, so only a server with a store can level off. */
export const soak: Prepare =
  ({ soakSeconds }) =>
  async (stage) => {
    const endAt = performance.now() + soakSeconds * 1000
    let visits = 0
    const churn = async (lane: number) => {
      await setTimeout(lane * 20)
      for (let nth = 0, history: Uint8Array[] = []; performance.now() < endAt; nth++) {
        if (nth % VISITS_PER_DOCUMENT === 0) history = []
        await visit(stage, `soak-${lane}-${Math.floor(nth / VISITS_PER_DOCUMENT)}`, visits++, history)
      }
    }
    const samples: number[] = []
    const sample = async () => {
      while (samples.length < 100) {
        await setTimeout(soakSeconds * 10)
        samples.push((await stage.usage()).rssBytes / 1e6)
      }
    }
    await Promise.all([inLanes(LANES, LANES, churn), sample()])
    const quarter = (nth: number) => percentile(samples.slice(nth * 25 - 25, nth * 25), 50)
    return {
      [EARLY_MEMORY]: quarter(2),
      'memory in 3rd quarter, MB': quarter(3),
      [LATE_MEMORY]: quarter(4),
      'connections made': visits * 3,
    }
  }
