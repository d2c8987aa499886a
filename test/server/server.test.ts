import { describe, expect, onTestFinished, test, vi } from 'vitest'
import * as Y from 'yjs'
import { createServer } from 'ysync-connector/server'
import { memoryStorage } from 'ysync-connector/storage'
import { controlled } from '../storage/helpers.js'
import { DOC } from '../support/peers.js'
import { bare, docWith, ours, PROTOCOLS, sample, started, STEP_1, unstarted } from './helpers.js'

describe('options', () => {
  test.each<[object, string | RegExp]>([
    [{ authorise: () => 'deny' }, 'No option is called "authorise"'],
    [{ authorize: null }, 'authorize must be of type function'],
    [{ allowedOrigins: 'https://example.com' }, 'allowedOrigins must be of type array'],
    [{ presence: {} }, 'presence must be of type function'],
    [{ mode: 'stored' }, 'needs the storage option'],
    [{ mode: 'memory', storage: memoryStorage() }, 'stores nothing'],
    [{ mode: 'relay', hooks: { firstContent() {} } }, 'A relay keeps no document'],
    [{ cluster() {}, hooks: { firstContent() {} } }, 'give them one storage to share'],
    [{ mode: 'disk' }, "mode must be 'relay', 'memory' or 'stored'"],
    [{ limits: { maxSockets: 0 } }, 'limits.maxSockets must be a number'],
    [{ limits: { maxSocket: 5 } }, /No limit is called "maxSocket"; use .*maxSockets/],
  ])('%o is refused', (options, message) => expect(() => createServer(options)).toThrow(message))

  test('the mode follows from storage', () => {
    expect([{}, { storage: memoryStorage() }].map((options) => unstarted(options).server.mode)).toEqual([
      'memory',
      'stored',
    ])
  })

  test('gc: false reaches the documents', () => {
    expect(unstarted({ gc: false }).server.context.open(DOC).doc.gc).toBe(false)
  })
})

describe.each(PROTOCOLS)('over the %s protocol', (protocol) => {
  test('events tell who came, changed what and left', async () => {
    const { url, server } = await started({
      storage: memoryStorage(),
      authorize: () => ({ access: 'write', identity: 'ada' }),
    })
    const log: unknown[] = []
    const copy = new Y.Doc()
    for (const name of ['connect', 'change', 'stored', 'disconnect'] as const) {
      server.on(name, (event) => log.push([name, event.docId, event.identity]))
    }
    server.on('change', ({ update }) => Y.applyUpdate(copy, update))
    const peer = ours(url, { protocol })
    peer.type('hello')
    expect(await peer.connection.flush()).toBe('stored')
    peer.connection.close()
    await expect
      .poll(() => log)
      .toEqual([
        ['connect', DOC, 'ada'],
        ['change', DOC, 'ada'],
        ['stored', DOC, undefined],
        ['disconnect', DOC, 'ada'],
      ])
    expect(copy.getText('body').toJSON()).toBe('hello')
  })

  test('server code edits a document that clients have', async () => {
    const { url, server } = await started()
    const peer = ours(url, { protocol })
    await peer.connection.whenSynced()
    const handle = server.context.open(DOC)
    handle.doc.getText('body').insert(0, 'from the server')
    handle.close()
    await expect.poll(peer.read).toBe('from the server')
  })

  test('a stateless broadcast reaches the document’s other clients only', async () => {
    const { url, server } = await started()
    server.on('stateless', ({ docId, payload, connection }) =>
      server.broadcastStateless(docId, payload, { except: connection }),
    )
    const connections = [DOC, DOC, 'other'].map((docId) => ours(url, { protocol, docId }).connection)
    const heard = connections.map((): string[] => [])
    connections.forEach((connection, index) =>
      connection.on('stateless', (payload) => heard[index].push(payload)),
    )
    await Promise.all(connections.map((connection) => connection.whenSynced()))
    connections[0].sendStateless('hello')
    await expect.poll(() => heard[1]).toEqual(['hello'])
    for (const docId of [DOC, 'other']) server.broadcastStateless(docId, 'end')
    await expect.poll(() => heard).toEqual([['end'], ['hello', 'end'], ['end']])
  })

  test('a client is greeted from the connect event by waiting until it is synced', async () => {
    const { url, server } = await started()
    const sent: boolean[] = []
    server.on('connect', ({ connection }) => {
      sent.push(connection.sendStateless('too early'))
      connection.once('synced', () => sent.push(connection.sendStateless('welcome')))
    })
    const heard = await new Promise((resolve) => ours(url, { protocol }).connection.on('stateless', resolve))
    expect([heard, sent]).toEqual(['welcome', [false, true]])
  })

  test('listeners that throw are reported, and the client carries on', async () => {
    const { url, server, errors } = await started()
    for (const name of ['connect', 'change'] as const) {
      server.on(name, () => {
        throw new Error(name)
      })
    }
    const peer = ours(url, { protocol })
    peer.type('hello')
    await peer.connection.flush()
    expect(errors.map(({ code }) => code)).toEqual(['callback-failed', 'callback-failed'])
  })

  test('a crowd that leaves takes its sockets, connections and documents with it', async () => {
    const { url, server } = await started({ storage: memoryStorage(), authorize: () => 'write' })
    const gauges = () => ['sockets', 'connections', 'documents'].map((name) => sample(server.metrics(), name))
    const peers = Array.from({ length: 40 }, (_, index) =>
      ours(url, { protocol, docId: `doc ${index % 10}` }),
    )
    for (const peer of peers) peer.type('x')
    await Promise.all(peers.map(({ connection }) => connection.flush()))
    expect(gauges()).toEqual([40, 40, 10])
    for (const { connection } of peers) connection.close()
    await expect.poll(gauges).toEqual([0, 0, 0])
  })
})

describe('close', () => {
  test('stores what has just come, tells every socket to return, and frees the port', async () => {
    const storage = memoryStorage()
    const { url, port, server } = await started({ storage })
    const [writer, silent] = [await bare(`${url}/${DOC}`), await bare(url)]
    const changed = new Promise((resolve) => server.once('change', resolve))
    writer.send(STEP_1, { type: 'update', update: Y.encodeStateAsUpdate(docWith('last words')) })
    await changed
    const closing = server.close()
    expect([server.health().status, server.close()]).toEqual(['closing', closing])
    await closing
    expect(await Promise.all([writer.closed, silent.closed])).toEqual(Array(2).fill([1012, 'shutting-down']))
    expect(await (await started({ storage }, port)).read()).toBe('last words')
    await expect(server.listen({ port: 0 })).rejects.toMatchObject({ code: 'closed' })
  })

  test.each(PROTOCOLS)('does not wait for authorize, and lets that %s client return', async (protocol) => {
    const authorize = vi.fn(() => new Promise<never>(() => {}))
    const { url, server } = await started({ authorize })
    const { connection } = ours(url, { protocol, reconnect: false })
    await expect.poll(() => authorize).toHaveBeenCalled()
    await server.close()
    expect(await connection.closed).toMatchObject({ code: 'shutting-down', retryable: true })
  })
})

describe('with a store that fails', () => {
  async function failing() {
    const { storage, control } = controlled('append')
    const base = await started({ storage })
    const peer = ours(base.url)
    await peer.connection.whenSynced()
    control.failing = true
    peer.type('hello')
    await expect
      .poll(() => base.server.health())
      .toEqual({ status: 'degraded', storage: 'failing', cluster: 'none' })
    return { ...base, peer, control }
  }

  test('health says so until a write works again', async () => {
    const { server, peer, control, http } = await failing()
    expect([(await fetch(`${http}/health`)).status, sample(server.metrics(), 'healthy')]).toEqual([200, 0])
    control.failing = false
    expect(await peer.connection.flush()).toBe('stored')
    expect(server.health()).toMatchObject({ status: 'ok', storage: 'ok' })
  })

  test('close rejects, and still frees the port', async () => {
    const { server, port } = await failing()
    await expect(server.close()).rejects.toMatchObject({ code: 'storage-failed' })
    await started({}, port)
  })
})

test('metrics are in Prometheus’s format, and name no document, token or identity', async () => {
  const { url, server } = await started({
    authorize: ({ docId }) => ({ access: docId === 'secret-a' ? 'write' : 'deny', identity: 'secret-user' }),
  })
  const peer = ours(url, { docId: 'secret-a', token: 'secret-token' })
  peer.type('hello')
  await peer.connection.flush()
  await ours(url, { docId: 'secret-b', protocol: 'multiplexed' }).connection.closed
  const text = server.metrics()
  expect(text).not.toContain('secret')
  for (const line of text.trimEnd().split('\n')) {
    expect(line).toMatch(
      /^(# HELP ysync_\w+ .+|# TYPE ysync_\w+ (counter|gauge|histogram)|ysync_\w+(\{\w+="[\w.+-]+"\})? \d+(\.\d+)?)$/,
    )
  }
  const names = [
    'connections_total{protocol="y-websocket"}',
    'refusals_total{reason="unauthorized"}',
    'changes_total',
  ]
  expect(names.map((name) => sample(text, name))).toEqual([1, 1, 1])
})

test('with no listener, the server’s own failures go to the console and its clients’ do not', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => logged.mockRestore())
  const { url, server } = await started({
    authorize: ({ docId }) => (docId === DOC ? 'write' : Promise.reject(new Error('down'))),
  })
  server.removeAllListeners('error')
  const [rude, unlucky] = [await bare(`${url}/${DOC}`), await bare(`${url}/other`)]
  rude.send(STEP_1, { type: 'update', update: Uint8Array.of(9) })
  unlucky.send(STEP_1)
  await Promise.all([rude.closed, unlucky.closed])
  expect(logged.mock.calls).toMatchObject([[{ code: 'callback-failed' }]])
})

test.each(['storage-failed', 'callback-failed'])(
  'a client that closes with %s changes neither health nor console',
  async (code) => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => logged.mockRestore())
    const { url, server } = await started({ storage: memoryStorage() })
    server.removeAllListeners('error')
    const peer = await bare(`${url}/${DOC}`)
    peer.send(STEP_1, { type: 'close', code, message: '', retryable: true })
    await peer.closed
    expect(sample(server.metrics(), `errors_total{code="${code}"}`)).toBe(1)
    expect([server.health().status, logged.mock.calls]).toEqual(['ok', []])
  },
)
