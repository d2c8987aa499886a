// Fills a server's store through the server itself, so that each holds documents in its own form.
import { cpSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import type { Contender } from './contenders.js'
import { updateFrame } from './frames.js'
import { inLanes, type Stage } from './stage.js'
import { upload } from './workloads/documents.js'

/** Longer than the 2 s that Hocuspocus may wait before it stores a document. */
const SAVE_DELAY_MS = 2500

/** All clients leave. Resolves once the server has saved and compacted whatever it is going to. */
export async function leave(stage: Stage): Promise<void> {
  if (stage.contender.store !== 'file') throw new Error('This workload needs a server whose name has -file')
  stage.clients.close()
  await setTimeout(SAVE_DELAY_MS)
  await stage.settle()
}

const copies = new Map<Contender, Map<string, string>>()

function copyOf(folder: string): string {
  const copy = mkdtempSync(join(tmpdir(), 'ysync-bench-'))
  process.on('exit', () => rmSync(copy, { recursive: true, force: true }))
  cpSync(folder, copy, { recursive: true, filter: (path) => !path.includes('.lock-') })
  return copy
}

/**
 * Restarts the server on a store in which each room was given `state` on one visit, and `later` on a second.
 * The store is filled once for each contender; later runs get a copy.
 */
export async function restartWith(
  stage: Stage,
  rooms: string[],
  state: Uint8Array,
  later: Uint8Array[] = [],
) {
  if (!copies.has(stage.contender)) copies.set(stage.contender, new Map())
  const filled = copies.get(stage.contender)
  const key = [rooms, state.length, later.length].join()
  if (filled.has(key)) return stage.restart(() => cpSync(filled.get(key), stage.folder, { recursive: true }))

  await inLanes(rooms.length, 4, (index) => upload(stage, rooms[index], state))
  await leave(stage)
  if (later.length) {
    await inLanes(rooms.length, 4, async (index) => {
      const client = await stage.clients.open(stage.url(), rooms[index], state)
      for (const update of later) client.send(updateFrame(update))
      await client.roundTrip()
    })
    await leave(stage)
  }
  await stage.restart(() => filled.set(key, copyOf(stage.folder)))
}
