// Only the built package has the worker's file, so these run it in a process of their own.
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { build } from 'esbuild'
import { beforeAll, expect, test } from 'vitest'
import { packedProject, run } from '../support/packed.js'

/** Compacts a table of this many rows, which it writes as bytes so as to need little memory itself. */
const PROGRAM = `
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'

let workers = 0
process.on('worker', () => workers++)
async function compact(parts) {
  const storage = memoryStorage()
  const { updatesRecord } = await import('./node_modules/ysync-connector/dist/esm/storage/format/record.js')
  for (let part = 1; part <= parts; part++) {
    const doc = Object.assign(new Y.Doc(), { clientID: part })
    doc.getArray('rows').push(Array.from({ length: 5000 }, (_, id) => new Y.Map([['id', id]])))
    await storage.store.append('table', updatesRecord([Y.encodeStateAsUpdate(doc)], { history: false }))
  }
  const outcome = await storage.compact('table').then(() => 'compacted', ({ code }) => code)
  return [outcome, (await storage.stat('table')).records]
}
const results = []
for (const parts of process.argv.slice(2)) results.push(await compact(Number(parts)))
console.log(JSON.stringify({ results, usedWorkers: workers > 0 }))
`

let project
beforeAll(async () => {
  project = await packedProject()
  await writeFile(join(project, 'compact.mjs'), PROGRAM)
}, 300_000)

const node = async (...args: string[]) => JSON.parse((await run(process.execPath, args, project)).stdout)

test('a large document is compacted on a worker, which does not keep the process alive', async () => {
  expect(await node('compact.mjs', '2')).toEqual({ results: [['compacted', 1]], usedWorkers: true })
})

test('a worker that runs out of memory skips that compaction only', async () => {
  const { results } = await node('--max-old-space-size=64', 'compact.mjs', '60', '2')
  expect(results).toEqual([
    ['limit-exceeded', 60],
    ['compacted', 1],
  ])
})

test("it works when a bundler has lost the worker's file", async () => {
  await build({
    entryPoints: [join(project, 'compact.mjs')],
    outfile: join(project, 'bundle.mjs'),
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['yjs'],
  })
  expect(await node('bundle.mjs', '2')).toEqual({ results: [['compacted', 1]], usedWorkers: false })
})
