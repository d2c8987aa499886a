import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { expect, it, onTestFinished } from 'vitest'
import { createContext } from 'ysync-connector'
import { fileStorage } from 'ysync-connector/storage/file'
import { seeded, tempDir, tempFileStorage } from './helpers.js'

/** Bundled once, because it is started many times. */
async function victimOn(dir: string) {
  const outfile = join(tempDir(), 'victim.mjs')
  await build({
    entryPoints: [fileURLToPath(new URL('victim.ts', import.meta.url))],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    banner: {
      js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url)",
    },
  })
  return async (run: number) => {
    const child = spawn(process.execPath, [outfile, dir, String(run)], {
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    onTestFinished(() => void child.kill('SIGKILL'))
    const lines: string[] = []
    const closed = once(child, 'close')
    const output = createInterface(child.stdout).on('line', (line) => lines.push(line))
    await Promise.race([once(output, 'line'), closed])
    return async () => {
      child.kill('SIGKILL')
      expect(await closed).toEqual([null, 'SIGKILL'])
      return lines
    }
  }
}

it('loses no confirmed edit to SIGKILL at 50 random moments, compaction included', async () => {
  const dir = tempDir()
  const start = await victimOn(dir)
  const random = seeded(50)
  const confirmed: string[] = []
  let duringCompaction = 0
  for (let run = 0; run < 50 || duringCompaction < 5; run++) {
    const kill = await start(run)
    // Not a wait for anything: this is the random moment.
    await new Promise((resolve) => setTimeout(resolve, random() * 80))
    const lines = await kill()
    confirmed.push(...lines.filter((line) => line.startsWith('stored ')).map((line) => line.slice(7)))
    if (lines.at(-1) === 'compacting') duringCompaction++

    const ctx = createContext({ storage: fileStorage(dir) })
    const codes = []
    ctx.on('error', ({ code }) => codes.push(code))
    const handle = ctx.open('doc')
    await handle.whenLoaded()
    const found = new Set(handle.doc.getArray('edits').toArray())
    await ctx.close()
    expect(confirmed.filter((name) => !found.has(name))).toEqual([])
    expect(codes.filter((code) => code !== 'storage-torn')).toEqual([])
  }
  expect(confirmed.length).toBeGreaterThanOrEqual(50)
  expect(readdirSync(dir).filter((name) => name !== 'aside')).toEqual(['doc.ylog'])
}, 180_000)

it('refuses the folder while another process has it, and takes it as soon as that one is killed', async () => {
  const dir = tempDir()
  const kill = await (await victimOn(dir))(0)
  const storage = tempFileStorage(dir)
  await expect(storage.list()).rejects.toMatchObject({ code: 'storage-locked' })
  await kill()
  expect(await storage.list()).toEqual(['doc'])
})
