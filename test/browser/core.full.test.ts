import { expect, it, onTestFinished } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { memoryStorage } from 'ysync-connector/storage'
import { useSite } from '../support/browser.js'
import { describeInEachEngine } from './engines.js'

const site = useSite('test/browser/pages')

/** Each runs in the page. */
const CHECKS = {
  'MessagePort passes checkTransport': (options) =>
    checkTransport(() => {
      const { port1, port2 } = new MessageChannel()
      return [port1, port2].map((port) => messagePortConnector(port))
    }, options),
  'BroadcastChannel passes checkTransport': (options) =>
    checkTransport(() => Array(3).fill(broadcastChannelConnector(crypto.randomUUID())), options),
}

/** Makes a peer in a tab. It asks its question at once, before the other end has even started. */
async function join(tab, medium, name, storeName = '') {
  await tab.evaluate(
    async ([medium, name, storeName]) => {
      const ctx = createContext(storeName ? { storage: indexedDbStorage(storeName) } : {})
      const handle = ctx.open('notes')
      handle.doc.getMap('questions').set(name, `hello from ${name}`)
      handle.awareness.setLocalState({ name })
      const connector =
        { WebSocket: () => webSocketConnector('/sync'), tabs: broadcastChannelConnector }[medium]?.() ??
        messagePortConnector(await guests[medium]())
      window.peer = { handle, connection: handleConnector(ctx, 'notes', connector) }
      await peer.connection.whenSynced()
    },
    [medium, name, storeName],
  )
  const read = (map) => () => tab.evaluate((map) => peer.handle.doc.getMap(map).toJSON(), map)
  return {
    close: tab.close,
    evaluate: tab.evaluate,
    questions: read('questions'),
    answers: read('answers'),
    names: () =>
      tab.evaluate(() => [...peer.handle.awareness.states.values()].map(({ name }) => name).sort()),
    ask: (question) =>
      tab.evaluate(
        ([name, question]) => {
          peer.handle.doc.getMap('questions').set(name, question)
          return peer.connection.flush()
        },
        [name, question],
      ),
  }
}

function startServer() {
  const server = createServer({ storage: memoryStorage() })
  server.mount(site.httpServer, { path: '/sync' })
  onTestFinished(() => server.close())
  return server
}

describeInEachEngine((browse, engine) => {
  it.each(Object.keys(CHECKS))('%s', { timeout: 240_000 }, async (name) => {
    const tab = await (await browse())(site.url)
    expect(await tab.evaluate(CHECKS[name], { timeoutMs: 45_000 })).not.toHaveLength(0)
  })

  it.each([
    ['Worker', 'DedicatedWorkerGlobalScope'],
    ['SharedWorker', 'SharedWorkerGlobalScope'],
    ['iframe', 'Window'],
  ])('syncs edits and presence both ways with a %s', async (kind, scope) => {
    const open = await browse()
    const { evaluate, answers, names, ask } = await join(await open(site.url), kind, 'page')
    expect(await evaluate(() => peer.handle.doc.getText('signature').toString())).toBe(scope)
    await expect.poll(answers).toEqual({ page: 'HELLO FROM PAGE' })
    await expect.poll(names).toEqual([scope, 'page'])
    expect(await ask('again')).toBe('received')
    await expect.poll(answers).toEqual({ page: 'AGAIN' })
  })

  it('connects to a Worker anew on the same port, as after a remount', async () => {
    const tab = await (await browse())(site.url)
    const signatures = await tab.evaluate(async () => {
      const [connector, signatures] = [messagePortConnector(guests.Worker()), []]
      for (let mounts = 0; mounts < 2; mounts++) {
        const ctx = createContext()
        const connection = handleConnector(ctx, 'notes', connector)
        await connection.whenSynced()
        signatures.push(ctx.open('notes').doc.getText('signature').toString())
        connection.close()
      }
      return signatures
    })
    expect(signatures).toEqual(Array(2).fill('DedicatedWorkerGlobalScope'))
  })

  // Polls give up after 20 s, so presence that merely expires, after 30 s, fails these.
  it.each([
    ['SharedWorker', ['SharedWorkerGlobalScope']],
    ['tabs', []],
    ['WebSocket', []],
  ])('joins two tabs (%s), and one sees the other leave', async (medium, others) => {
    if (medium === 'WebSocket') startServer()
    const open = await browse()
    const one = await join(await open(site.url), medium, 'one')
    const two = await join(await open(site.url), medium, 'two')
    for (const { questions, names } of [one, two]) {
      await expect.poll(questions).toEqual({ one: 'hello from one', two: 'hello from two' })
      await expect.poll(names).toEqual([...others, 'one', 'two'])
    }
    // Firefox often stops a closing tab before its goodbye is out, and only a socket's end shows without one.
    if (engine === 'Firefox' && medium !== 'WebSocket') await two.evaluate(() => peer.connection.close())
    else await two.close()
    await expect.poll(one.names).toEqual([...others, 'one'])
  })

  it('has a long edit stored by a server, and brings it from IndexedDB to one that lost it', async () => {
    const [first, open] = [startServer(), await browse()]
    const one = await join(await open(site.url), 'WebSocket', 'one', 'kept')
    const long = 'long '.repeat(40_000)
    expect(await one.ask(long)).toBe('stored')
    await one.evaluate(() => peer.handle.flush())
    await first.close()
    await expect.poll(() => one.evaluate(() => peer.connection.synced)).toBe(false)
    const second = startServer()
    await expect.poll(() => second.connections().length).toBe(1)
    await one.close()
    await second.close()

    const { doc } = startServer().context.open('notes')
    await join(await open(site.url), 'WebSocket', 'two', 'kept')
    await expect.poll(() => doc.getMap('questions').get('one') === long).toBe(true)
  })

  it('IndexedDB passes checkStorage', async () => {
    const tab = await (await browse())(site.url)
    const names = await tab.evaluate(async () => {
      await checkStorage(() => indexedDbStorage('checked'))
      return (await indexedDB.databases()).map(({ name }) => name)
    })
    expect(names).toContain('checked')
  })
})
