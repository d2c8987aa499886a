// Hocuspocus with its default settings, and with its Redis extension if REDIS_URL is set.
import { Server } from '@hocuspocus/server'

const { HOST, PORT, REDIS_URL } = process.env
const extensions = []
if (REDIS_URL) {
  const { Redis } = await import('@hocuspocus/extension-redis')
  const { hostname, port } = new URL(REDIS_URL)
  extensions.push(new Redis({ host: hostname, port: Number(port) }))
}
await new Server({ address: HOST, port: Number(PORT), quiet: true, extensions }).listen()
