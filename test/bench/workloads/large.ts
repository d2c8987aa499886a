// The workloads that ask what one large document does to the other rooms.
import { fork } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { bookEditor, bookState, readContent } from '../content.js'
import { ask, end, fromRoot } from '../server.js'
import type { Stage } from '../stage.js'
import { leave, restartWith } from '../stored.js'
import { script, type, typist } from '../typing.js'
import { upload } from './documents.js'
import { CPU, WRONG_TEXT, type Prepare } from './workload.js'

export const WORST_DELAY = 'worst delay, ms'
export const UPLOAD_TIME = 'time to upload, ms'
export const LOAD_TIME = 'time to load and serve, ms'
export const PEAK_MEMORY = 'peak memory gained, MB'

/** The most that the small room costs a server while `Stage.settle` takes one look. */
const BYSTANDER_CPU_MS = 50

/** Runs `work` while a small room is typed in. The small room's own cost is in the CPU figure. */
async function beside(stage: Stage, work: () => Promise<number>) {
  const child = fork(fromRoot('test/bench/programs/bystander.ts'), { execArgv: ['--import', 'tsx'] })
  stage.own({ stop: () => end(child) })
  await ask(child, { protocol: stage.contender.protocol, url: stage.url() })
  stage.backgroundCpuMs = BYSTANDER_CPU_MS
  const before = await stage.usage()
  const ms = await work()
  await leave(stage)
  const delayMs = await ask<number>(child, {})
  await end(child)
  stage.backgroundCpuMs = 0
  const { cpuMs } = await stage.settle()
  const peakBytes = await stage.servers[0].peakBytes()
  return { ms, delayMs, cpuMs: cpuMs - before.cpuMs, peakMb: (peakBytes - before.rssBytes) / 1e6 }
}

function prepareBook(pages: number) {
  const state = bookState(pages)
  const edits = script(0, 30, bookState(1), bookEditor)
  const content = readContent([state, ...edits.updates])

  async function openEditAndLeave(stage: Stage) {
    let editor
    const figures = await beside(stage, async () => {
      const startedAt = performance.now()
      editor = await stage.clients.open(stage.url(), 'book')
      const ms = performance.now() - startedAt
      await type([typist(editor, edits)], 50)
      await editor.roundTrip()
      return ms
    })
    // Reading a book is heavy, so it waits until nothing is timed.
    const reader = await stage.clients.open(stage.url(), 'book')
    const texts = [
      stage.clients.textOf(editor, edits.updates, readContent),
      stage.clients.textOf(reader, [], readContent),
    ]
    if (texts.some((text) => text !== content)) throw new Error(WRONG_TEXT)
    return figures
  }
  return { state, openEditAndLeave }
}

export const stall: Prepare = ({ scaled }) => {
  const { state, openEditAndLeave } = prepareBook(scaled(50))
  return async (stage) => {
    await restartWith(stage, ['book'], state)
    const { delayMs, ms, peakMb } = await openEditAndLeave(stage)
    return { [WORST_DELAY]: delayMs, [LOAD_TIME]: ms, [PEAK_MEMORY]: peakMb }
  }
}

export const large =
  (pages: number): Prepare =>
  ({ scaled }) => {
    const { state, openEditAndLeave } = prepareBook(scaled(pages))
    return async (stage) => {
      const uploaded = await beside(stage, async () => {
        const startedAt = performance.now()
        await upload(stage, 'book', state)
        return performance.now() - startedAt
      })
      // Far less than was uploaded, if it was compacted.
      const sizes = readdirSync(stage.folder).map((name) => statSync(join(stage.folder, name)).size)
      await stage.restart()
      const served = await openEditAndLeave(stage)
      return {
        [WORST_DELAY]: Math.max(uploaded.delayMs, served.delayMs),
        [UPLOAD_TIME]: uploaded.ms,
        [LOAD_TIME]: served.ms,
        [CPU]: uploaded.cpuMs + served.cpuMs,
        [PEAK_MEMORY]: Math.max(uploaded.peakMb, served.peakMb),
        'stored size, % of the upload': (100 * Math.max(...sizes)) / state.length,
      }
    }
  }
