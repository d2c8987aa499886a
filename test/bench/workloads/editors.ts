// The workloads of rich-text editors and whiteboards, on a running server.
import { setTimeout } from 'node:timers/promises'
import { boardEditor, boardState, pageEditor, pageState, readContent } from '../content.js'
import { askRealClient, upload, WIRE } from './documents.js'
import { cast } from './rooms.js'
import { WRONG_TEXT, type Prepare } from './workload.js'

export const SHARE_OF_PAGE = "share of the page's size, %"

const withMemory =
  (fill: ReturnType<typeof cast>, quietMs: number): ReturnType<Prepare> =>
  async (stage) => {
    const empty = await stage.settle()
    const edit = await fill(stage)
    await setTimeout(quietMs)
    return edit(empty)
  }

export const rich: Prepare = ({ scaled }) => {
  const shape = { rooms: scaled(200), clients: 4, typists: 1, variants: 20 }
  return withMemory(cast({ ...shape, editor: pageEditor, read: readContent }, pageState()), 12_000)
}

export const whiteboard: Prepare = ({ scaled }) => {
  const shape = { rooms: scaled(30), clients: 6, typists: 2, keystrokes: 180, intervalMs: 1000 / 30 }
  return withMemory(cast({ ...shape, editor: boardEditor, read: readContent }, boardState()), 0)
}

export const firstSync: Prepare = () => {
  const page = pageState()
  return async (stage) => {
    await upload(stage, 'page', page)
    const { bytes, state } = await askRealClient<{ bytes: number; state: Uint8Array }>(stage, 'first-sync', {
      room: 'page',
    })
    if (readContent([state]) !== readContent([page])) throw new Error(WRONG_TEXT)
    return { [WIRE]: bytes / 1000, [SHARE_OF_PAGE]: (100 * bytes) / page.length }
  }
}
