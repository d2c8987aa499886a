// Hocuspocus with its default settings. REDIS_URL adds its Redis extension, and YPERSISTENCE its Database
// extension, with a file for each document.
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Server } from '@hocuspocus/server'

const { HOST, PORT, REDIS_URL, YPERSISTENCE } = process.env
const extensions = []
if (REDIS_URL) {
  const { Redis } = await import('@hocuspocus/extension-redis')
  const { hostname, port } = new URL(REDIS_URL)
  extensions.push(new Redis({ host: hostname, port: Number(port) }))
}
if (YPERSISTENCE) {
  const { Database } = await import('@hocuspocus/extension-database')
  extensions.push(
    new Database({
      fetch: ({ documentName }) => readFile(join(YPERSISTENCE, documentName)).catch(() => null),
      store: ({ documentName, state }) => writeFile(join(YPERSISTENCE, documentName), state),
    }),
  )
}
await new Server({ address: HOST, port: Number(PORT), quiet: true, extensions }).listen()
