import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Miniflare } from 'miniflare'
import { bundle } from '../../examples/cloudflare/bundle.js'

/** Runs a Worker of this folder on loopback. Each class is bound under its own name. */
export async function startWorkerd(file: string, classes: string[], bundling = {}) {
  const script = await bundle(new URL(file, import.meta.url), bundling)
  const folder = await mkdtemp(join(tmpdir(), 'ysync-workerd-'))
  const logged: string[] = []
  const start = (port: number) =>
    new Miniflare({
      cf: false,
      host: '127.0.0.1',
      port,
      modules: true,
      script,
      compatibilityDate: '2026-04-26',
      durableObjects: Object.fromEntries(
        classes.map((className) => [className, { className, useSQLite: className !== 'WithoutSqlite' }]),
      ),
      durableObjectsPersist: folder,
      handleRuntimeStdio(...streams) {
        for (const stream of streams) stream.on('data', (text) => logged.push(String(text)))
      },
    })
  let miniflare = start(0)
  const { port } = await miniflare.ready
  return {
    url: `ws://127.0.0.1:${port}`,
    /** All that the runtime has printed. */
    logged,
    async get(path: string) {
      const response = await fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } })
      if (!response.ok) throw new Error(`${response.status} ${await response.text()}`)
      return response.json()
    },
    /** Kills the process, with no warning to its objects, and starts another on the same storage. */
    async restart() {
      await miniflare.dispose()
      miniflare = start(Number(port))
      await miniflare.ready
    },
    async stop() {
      await miniflare.dispose()
      await rm(folder, { recursive: true })
    },
  }
}
