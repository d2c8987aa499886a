// The delay and the server's CPU of HTTP beside a WebSocket's. Run with: npx tsx test/http/measure.ts [edits]
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'
import { httpConnector } from 'ysync-connector/http'
import { createServer } from 'ysync-connector/server'

const PEOPLE = 5
const GAP_MS = 10
const WARM_UP_EDITS = 300

async function serve() {
  const server = createServer({ http: true })
  process.on('message', () => process.send(process.cpuUsage()))
  process.on('disconnect', () => process.exit())
  process.send(await server.listen({ host: '127.0.0.1', port: 0 }))
}

/** People take turns to type one character. The delay is until another has it. */
async function measure(connector, edits: number) {
  const child = fork(fileURLToPath(import.meta.url), ['serve'], { timeout: 600_000 })
  const [{ url }] = await once(child, 'message')
  async function cpuMicroseconds() {
    child.send('cpu')
    const [{ user, system }] = await once(child, 'message')
    return user + system
  }
  const people = Array.from({ length: PEOPLE }, () => {
    const ctx = createContext()
    return { ctx, doc: ctx.open('notes').doc, connection: handleConnector(ctx, 'notes', connector(url)) }
  })
  await Promise.all(people.map(({ connection }) => connection.whenSynced()))

  async function type(count: number) {
    const delays: number[] = []
    for (let edit = 0; edit < count; edit++) {
      const [{ doc: writer }, { doc: reader }] = [people[edit % PEOPLE], people[(edit + 1) % PEOPLE]]
      const startedAt = performance.now()
      writer.getText('body').insert(0, 'x')
      while (reader.getText('body').length < writer.getText('body').length) {
        await new Promise((resolve) => reader.once('update', resolve))
      }
      delays.push(performance.now() - startedAt)
      await sleep(GAP_MS)
    }
    return delays.sort((a, b) => a - b)
  }
  await type(WARM_UP_EDITS)
  const before = await cpuMicroseconds()
  const delays = await type(edits)
  const cpu = (await cpuMicroseconds()) - before
  await Promise.all(people.map(({ ctx }) => ctx.close()))
  // HTTP sessions are still saying goodbye.
  await sleep(200)
  child.disconnect()
  const percentile = (share: number) => Number(delays[Math.floor(edits * share)].toFixed(1))
  return {
    'median ms': percentile(0.5),
    'p95 ms': percentile(0.95),
    'server CPU µs/edit': Math.round(cpu / edits),
  }
}

async function compare(edits: number) {
  const results = {
    WebSocket: await measure(webSocketConnector, edits),
    'HTTP, streamed': await measure(httpConnector, edits),
  }
  // A probe that fails leaves the client polling, as behind a proxy that buffers.
  const { fetch } = globalThis
  globalThis.fetch = (url, init) =>
    url.endsWith('probe') ? Promise.reject(new Error('off')) : fetch(url, init)
  console.table({ ...results, 'HTTP, polled': await measure(httpConnector, edits) })
}

await (process.argv[2] === 'serve' ? serve() : compare(Number(process.argv[2] ?? 1000)))
