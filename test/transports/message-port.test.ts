import { EventEmitter, getEventListeners } from 'node:events'
import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads'
import { describe, expect, onTestFinished, test } from 'vitest'
import { messagePortConnector, type PortLike } from 'ysync-connector'
import { client } from '../support/peers.js'
import { runScript } from '../support/script.js'

/** Only what a browser's port has. */
const webPort = (port: MessagePort): PortLike => {
  const methods = ['postMessage', 'addEventListener', 'removeEventListener', 'start'] as const
  return Object.fromEntries(methods.map((name) => [name, port[name].bind(port)])) as unknown as PortLike
}

/** As Electron's MessagePortMain: an emitter of events. */
const wrappingPort = (port: MessagePort): PortLike => {
  const emitter = new EventEmitter()
  const forward = (data) => emitter.emit('message', { data, ports: [] })
  port.on('close', () => emitter.emit('close'))
  emitter.on(
    'newListener',
    (type) => type === 'message' && !emitter.listenerCount(type) && port.on(type, forward),
  )
  emitter.on(
    'removeListener',
    (type) => type === 'message' && !emitter.listenerCount(type) && port.off(type, forward),
  )
  return Object.assign(emitter, { postMessage: port.postMessage.bind(port) })
}

describe.each([
  ['Node', (port: MessagePort): PortLike => port],
  ['browser', webPort],
  ['wrapping', wrappingPort],
])('a %s port', (_, wrap) => {
  function ends() {
    const { port1, port2 } = new MessageChannel()
    onTestFinished(() => port1.close())
    const [left, right] = [messagePortConnector(wrap(port1)), messagePortConnector(wrap(port2))]
    return { port1, port2, left, right, ann: client(), bob: client() }
  }

  test('syncs both ways, also when one end starts later', async () => {
    const { left, right, ann, bob } = ends()
    ann.type('a'.repeat(1_000_000))
    const near = ann.connect(left)
    await expect.poll(() => near.status).toBe('syncing')
    const far = bob.connect(right)
    await far.whenSynced()
    bob.type('b')
    expect([await near.flush(), await far.flush()]).toEqual(['received', 'received'])
    expect([ann.text.length, bob.text.length]).toEqual([1_000_001, 1_000_001])
  })

  test('tells the other end of a close, stops listening, and stays open for its owner', async () => {
    const { port1, port2, left, right, ann, bob } = ends()
    const [near, far] = [ann.connect(left), bob.connect(right)]
    await far.whenSynced()
    ann.type('last')
    near.close()
    expect([(await far.closed).code, bob.read()]).toEqual(['disconnected', 'last'])
    await expect.poll(() => [port1, port2].flatMap((port) => getEventListeners(port, 'message'))).toEqual([])
    port1.postMessage('mine')
    await new Promise<void>((resolve) => port2.on('message', (data) => data === 'mine' && resolve()))
  })

  test('serves new connections at both ends after the first have ended', async () => {
    const { left, right, ann, bob } = ends()
    const [near, far] = [ann.connect(left), bob.connect(right)]
    await near.flush()
    near.close()
    await far.closed
    ann.type('again')
    bob.connect(right)
    await ann.connect(left).flush()
    expect(bob.read()).toBe('again')
  })

  test('gives one working connection when one end opens, closes and opens again in one tick', async () => {
    const { left, right, ann, bob } = ends()
    bob.connect(right)
    ann.connect(left).close()
    ann.type('once')
    await ann.connect(left).flush({ signal: AbortSignal.timeout(5000) })
    expect(bob.read()).toBe('once')
  })

  test('that is closed ends the connection at the other end', async () => {
    const { port2, left, ann } = ends()
    const near = ann.connect(left)
    port2.close()
    expect(await near.closed).toMatchObject({ code: 'disconnected' })
  })

  test('syncs beside messages that are not its own', async () => {
    const { port2, left, right, ann, bob } = ends()
    const near = ann.connect(left)
    const foreign = [
      { 'watch:import': [] },
      'ready',
      7,
      undefined,
      { type: 'file', data: Uint8Array.of(0, 9) },
    ]
    for (const message of foreign) port2.postMessage(message)
    bob.type('b')
    bob.connect(right)
    await near.whenSynced()
    expect([ann.read(), ann.errors]).toEqual(['b', []])
  })
})

test('a worker syncs, and its end is noticed', async () => {
  const source = `
    const { parentPort } = require('node:worker_threads')
    const ysync = require('./src/index.ts')
    const ctx = ysync.createContext()
    ctx.open('notes').doc.getText('body').insert(0, 'from the worker')
    ysync.handleConnector(ctx, 'notes', ysync.messagePortConnector(parentPort))`
  const worker = new Worker(source, { eval: true, execArgv: ['--require', 'tsx/cjs'] })
  onTestFinished(async () => void (await worker.terminate()))
  const ann = client()
  const connection = ann.connect(messagePortConnector(worker))
  await connection.whenSynced()
  expect(ann.read()).toBe('from the worker')
  await worker.terminate()
  expect(await connection.closed).toMatchObject({ code: 'disconnected' })
})

test('a process exits once its connections over ports are closed', async () => {
  const output = await runScript(`
    const ctxs = [ysync.createContext(), ysync.createContext()]
    const { port1, port2 } = new MessageChannel()
    const ends = [port1, port2].map((port, at) => ysync.handleConnector(ctxs[at], 'notes', ysync.messagePortConnector(port)))
    ctxs[0].open('notes').doc.getText('body').insert(0, 'a')
    console.log(await ends[0].flush())
    ends[0].close()`)
  expect(output).toBe('received')
})

test.each([null, { postMessage() {} }])('%j, which is no port, is refused at once', (port) => {
  expect(() => messagePortConnector(port as never)).toThrow(
    expect.objectContaining({ code: 'invalid-argument' }),
  )
})
