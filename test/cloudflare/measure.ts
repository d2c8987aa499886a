// What a Durable Object costs, beside y-partyserver. It takes about five minutes, and reads CPU time as Linux gives it.
// Run with: npm ci --prefix test/cloudflare && npx tsx test/cloudflare/measure.ts [part of a workload's name]
import { readdirSync, readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocket } from 'ws'
import PartyProvider from 'y-partyserver/provider'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { createContext, handleConnector, webSocketConnector } from 'ysync-connector'
import { startWorkerd } from './workerd.js'

/** Past y-partyserver's wait before it saves. */
const SAVE_MS = 3000
/** Past that and the 10 s after which an idle object leaves memory. */
const IDLE_MS = 15_000
const options = { WebSocketPolyfill: WebSocket, disableBc: true }

function fromProvider(provider) {
  const { doc, awareness } = provider
  const synced = new Promise((resolve) => provider.once('sync', resolve))
  return { doc, awareness, synced, close: () => (provider.destroy(), doc.destroy()) }
}

const CLIENTS = {
  ysync(url, room) {
    const ctx = createContext()
    const connection = handleConnector(ctx, room, webSocketConnector(url))
    const { doc, awareness } = connection
    return { doc, awareness, synced: connection.whenSynced(), close: () => ctx.close() }
  },
  'y-partyserver'(url, room) {
    const { host, pathname } = new URL(url)
    return fromProvider(
      new PartyProvider(host, room, new Y.Doc(), { ...options, prefix: `${pathname}/${room}` }),
    )
  },
  'y-websocket': (url, room) => fromProvider(new WebsocketProvider(url, room, new Y.Doc(), options)),
}

const CONTENDERS = [
  ['ysync', 'Ysync', 'ysync'],
  ['y-partyserver', 'Party', 'y-partyserver'],
  ['ysync', 'Ysync', 'y-websocket'],
  ['y-partyserver', 'Party', 'y-websocket'],
]

const textOf = ({ doc }) => doc.getText()

/** One key, somewhere in the text. */
function press(client, count) {
  const text = textOf(client)
  const at = (count * 7919) % (text.length + 1)
  if (count % 5 === 4 && at < text.length) text.delete(at, 1)
  else text.insert(at, 'x')
}

/** A page of 20,000 edits. */
const page = new Y.Doc()
for (let count = 0; count < 20_000; count++) press({ doc: page }, count)

async function converged(clients) {
  const isSame = () => clients.every((client) => textOf(client).length === textOf(clients[0]).length)
  for (const startedAt = Date.now(); !isSame(); await sleep(20)) {
    if (Date.now() - startedAt > 60_000) throw new Error('The clients did not converge')
  }
}

const WORKLOADS = {
  '5 people idle for a minute': { people: 5, run: () => sleep(60_000) },
  '5 of 20 people type for 20 s': {
    people: 20,
    async run(clients) {
      for (let count = 0; count < 500; count++, await sleep(40)) {
        press(clients[count % 5], count)
        clients[count % 5].awareness.setLocalStateField('cursor', count)
      }
    },
  },
  'one key every 15 s, 4 times': {
    people: 5,
    async run([client]) {
      for (let count = 0; count < 4; count++, await sleep(IDLE_MS)) press(client, count)
    },
  },
  '20 people join a sleeping room': {
    people: 5,
    async run(_, join) {
      const first = await join()
      await sleep(500)
      const cursors = first.awareness.getStates().size - 1
      for (let count = 1; count < 20; count++) await join()
      return `the first saw ${cursors} of 5 cursors`
    },
  },
}

const childrenOfThisProcess = () =>
  readFileSync(`/proc/self/task/${process.pid}/children`, 'utf8').trim().split(' ')

function cpuMsOf(pid) {
  const nanoseconds = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'))
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread) / 1e6, 0)
}

/** Each contender has a runtime of its own, so that they can run side by side. */
async function prepare([server, className, client]) {
  const before = childrenOfThisProcess()
  const workerd = await startWorkerd('contenders.js', ['Ysync', 'Party'])
  const isRuntime = (pid) => readFileSync(`/proc/${pid}/comm`, 'utf8').startsWith('workerd')
  const pid = childrenOfThisProcess().find((pid) => pid && !before.includes(pid) && isRuntime(pid))

  async function measure({ people, run }, room) {
    const clients = []
    async function join() {
      const joined = CLIENTS[client](`${workerd.url}/${className}`, room)
      joined.awareness.setLocalState({ name: `Person ${clients.push(joined)}` })
      await joined.synced
      return joined
    }
    const read = async () => ({ ...(await workerd.get(`/${className}/${room}/usage`)), cpuMs: cpuMsOf(pid) })
    // The page was written on an earlier visit.
    Y.applyUpdate((await join()).doc, Y.encodeStateAsUpdate(page))
    await sleep(SAVE_MS)
    await clients.pop().close()
    await sleep(SAVE_MS)
    while (clients.length < people) await join()
    await converged(clients)
    await sleep(IDLE_MS)

    const start = await read()
    const note = await run(clients, join)
    await converged(clients)
    await sleep(SAVE_MS)
    const end = await read()
    await Promise.all(clients.map(({ close }) => close()))
    const names = ['cpuMs', 'wakes', 'messages', 'rowsWritten', 'rowsRead']
    const used = Object.fromEntries(names.map((name) => [name, Math.round(end[name] - start[name])]))
    return { server, client, ...used, ...(note && { note }) }
  }
  return { measure, stop: workerd.stop }
}

process.setMaxListeners(0)
const contenders = []
for (const contender of CONTENDERS) contenders.push(await prepare(contender))
try {
  for (const [index, [name, workload]] of Object.entries(WORKLOADS).entries()) {
    if (!name.includes(process.argv[2] ?? '')) continue
    const rows = await Promise.all(contenders.map(({ measure }) => measure(workload, `room-${index}`)))
    console.log(name)
    console.table(rows)
  }
} finally {
  await Promise.all(contenders.map(({ stop }) => stop()))
}
