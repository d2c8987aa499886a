import { beforeEach, describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { handleConnector, SyncError } from 'ysync-connector'
import { Bus } from '../support/bus.js'
import { lineTo } from '../support/line.js'
import { author, client, DOC, elapse, fakeTime, join, ofType, rawPeer, server } from '../support/peers.js'
import { updateOf, watch } from '../support/peers.js'

beforeEach(fakeTime)

async function room() {
  const [hub, writer, viewer] = [server(), client(), client()]
  const line = lineTo(hub, { peerAccess: 'read' })
  writer.type('hello')
  join(writer, hub)
  const connection = viewer.connect(line.factory)
  await elapse()
  return { hub, writer, viewer, line, connection }
}

describe('a read-only client', () => {
  test('is told what it may do, gets content, and shows its presence', async () => {
    const { writer, viewer, connection } = await room()
    viewer.awareness.setLocalState({ name: 'viewer' })
    const flushed = watch(connection.flush())
    await elapse()
    expect([connection.access, viewer.read(), writer.names()]).toEqual(['read', 'hello', ['viewer']])
    expect(flushed.state).toBe('received')
  })

  describe.each([
    ['inserts', (text: Y.Text) => text.insert(5, '!'), 'hello!'],
    ['deletes', (text: Y.Text) => text.delete(0, 1), 'ello'],
  ])('that %s', (_, edit, result) => {
    test.each(['online', 'offline'])('%s reaches nobody, is told once, and stays', async (when) => {
      const { writer, viewer, line, connection } = await room()
      if (when === 'offline') line.cut()
      await elapse()
      edit(viewer.text)
      const flushed = watch(connection.flush())
      await elapse(60_000)
      expect([writer.read(), flushed.state]).toEqual(['hello', 'rejected: read-only'])
      expect([viewer.codes(), connection.status, connection.pending]).toEqual([['read-only'], 'synced', 1])
    })

    test('has the edit taken once it may write', async () => {
      const { writer, viewer, line, connection } = await room()
      edit(viewer.text)
      await elapse()
      const onAccess = vi.fn()
      connection.on('access', onAccess)
      line.accepted[0]!.peerAccess = 'write'
      await elapse(2000)
      expect([writer.read(), connection.pending, onAccess.mock.calls]).toEqual([result, 0, [['write']]])
    })
  })

  test('that returns with nothing but what the server has is not refused', async () => {
    const { writer, viewer, line, connection } = await room()
    writer.text.delete(0, 1)
    await elapse()
    line.cut()
    const flushed = watch(elapse().then(() => connection.flush()))
    await elapse(5000)
    expect([flushed.state, viewer.errors]).toEqual(['received', []])
  })

  test('that is a stock one is sent one denial', async () => {
    const { hub, writer } = await room()
    const [raw, doc] = [rawPeer(), author(1)]
    handleConnector(hub.ctx, DOC, raw.factory, { peerAccess: 'read' })
    raw.handshake()
    for (const words of 'abc') raw.send({ type: 'update', update: updateOf(doc, (t) => t.insert(0, words)) })
    await elapse()
    expect([raw.takeOf('denied'), writer.read()]).toEqual([
      [{ type: 'denied', reason: 'read-only' }],
      'hello',
    ])
  })

  test('stays connected, unrefused and with nothing pending when two writers make the same text bold', async () => {
    const { hub, writer, viewer, connection } = await room()
    const second = client()
    join(second, hub)
    await elapse()
    const origins: unknown[] = []
    viewer.doc.on('update', (_, origin) => origins.push(origin))
    for (const { text } of [writer, second]) text.format(0, 5, { bold: true })
    await elapse(5000)
    expect(origins, 'Yjs made a clean-up in the viewer').toContain(null)
    const flushed = watch(connection.flush())
    await elapse()
    expect([connection.status, connection.pending, flushed.state, viewer.errors]).toEqual([
      'synced',
      0,
      'received',
      [],
    ])
    expect(viewer.text.toDelta()).toEqual([{ insert: 'hello', attributes: { bold: true } }])
  })

  test('that is a stock one is not denied for sending such a clean-up', async () => {
    const [hub, raw, viewer, base] = [server(), rawPeer(), author(3), author(9)]
    const source = rawPeer()
    base.getText('body').insert(0, 'hello')
    const bold = [1, 2].map((id) => {
      const doc = author(id)
      Y.applyUpdate(doc, Y.encodeStateAsUpdate(base))
      doc.getText('body').format(0, 5, { bold: true })
      return Y.encodeStateAsUpdate(doc)
    })
    handleConnector(hub.ctx, DOC, source.factory)
    handleConnector(hub.ctx, DOC, raw.factory, { peerAccess: 'read' })
    for (const update of bold) source.send({ type: 'update', update })
    await elapse()
    const cleanups: Uint8Array[] = []
    viewer.getText('body')
    viewer.on('update', (update, origin) => origin ?? cleanups.push(update))
    for (const update of bold) Y.applyUpdate(viewer, update, 'server')
    for (const update of cleanups) raw.send({ type: 'update', update })
    await elapse()
    expect([cleanups.length, raw.takeOf('denied')]).toEqual([1, []])
  })

  test('posts no edits to the tabs that it shares a channel with, not even to a later one', async () => {
    const { hub, writer, viewer } = await room()
    const [bus, tab, later] = [new Bus(), client(), client()]
    const shared = viewer.connect(bus.factory)
    tab.connect(bus.factory)
    join(tab, hub)
    await elapse()
    viewer.type('!')
    viewer.awareness.setLocalState({ name: 'viewer' })
    const flushed = watch(shared.flush())
    later.connect(bus.factory)
    await elapse(60_000)
    expect([tab.read(), later.read(), writer.read()]).toEqual(['hello', 'hello', 'hello'])
    expect([later.names(), flushed.state]).toEqual([['viewer'], expect.stringMatching(/^rejected/)])
  })

  test('posts the edits that it held back once it may write', async () => {
    const { viewer, line } = await room()
    const [bus, tab] = [new Bus(), client()]
    for (const each of [viewer, tab]) each.connect(bus.factory)
    await elapse()
    viewer.type('!')
    await elapse()
    line.accepted[0]!.peerAccess = 'write'
    await elapse(15_000)
    expect(tab.read()).toBe('hello!')
  })
})

describe('access that is withdrawn', () => {
  test('stops writes at once, even those on their way', async () => {
    const [hub, ann] = [client(), client()]
    const [near, far] = join(ann, hub)
    await elapse()
    ann.type('late')
    const flushed = watch(near.flush())
    far.peerAccess = 'read'
    await elapse()
    expect([hub.read(), flushed.state, near.access]).toEqual(['', 'rejected: read-only', 'read'])
  })

  test('by closing sends no more content, and gives the reason', async () => {
    const [hub, ann] = [client(), client()]
    const [near, far] = join(ann, hub)
    await elapse()
    hub.type('secret')
    far.close(new SyncError('unauthorized', 'Removed from the team'))
    await elapse()
    expect([ann.read(), (await near.closed).code]).toEqual(['', 'unauthorized'])
  })
})

describe('tokens', () => {
  test('are renewed on request, with no reconnect', async () => {
    const line = lineTo(server())
    let issued = 0
    client().connect(line.factory, { token: async () => `token ${++issued}` })
    await elapse()
    const onToken = vi.fn()
    expect(line.accepted[0]!.on('token', onToken).requestToken()).toBe(true)
    await elapse()
    expect([onToken.mock.calls, line.requests.length]).toEqual([[['token 2']], 1])
  })

  test('that cannot be renewed are reported, and the link stays', async () => {
    const [ann, line] = [client(), lineTo(server())]
    const token = vi.fn().mockResolvedValueOnce('first').mockRejectedValue('signed out')
    const connection = ann.connect(line.factory, { token })
    await elapse()
    line.accepted[0]!.requestToken()
    await elapse()
    expect([ann.codes(), connection.status, ofType(line.log.up, 'token')]).toEqual([
      ['callback-failed'],
      'synced',
      [],
    ])
  })

  test('that expire are replaced at the next attempt, which uploads the offline edits', async () => {
    const [hub, ann] = [client(), client()]
    const line = lineTo(hub)
    let token = 'old'
    ann.connect(line.factory, { token: () => token })
    await elapse()
    line.accepted[0]!.close(new SyncError('access-expired', 'The token has expired'))
    token = 'new'
    ann.type('offline')
    await elapse(1000)
    expect([line.requests.map((each) => each.token), hub.read()]).toEqual([['old', 'new'], 'offline'])
  })
})

describe('stateless messages', () => {
  test('reach the peer in order, whatever their size, and nobody else', async () => {
    const [hub, ann, bob] = [server(), client(), client()]
    const [near, far] = join(ann, hub)
    const heard = [near, far, join(bob, hub)[0]].map((end) => {
      const payloads: string[] = []
      end.on('stateless', (payload) => payloads.push(payload))
      return payloads
    })
    await elapse()
    const payloads = ['', '\uFEFFé😀', 'x'.repeat(200_000), 'last']
    for (const payload of payloads) expect(near.sendStateless(payload)).toBe(true)
    far.sendStateless('back')
    await elapse()
    expect(heard).toEqual([['back'], payloads, []])
  })

  test('are not kept while the link is down', async () => {
    const line = lineTo(server())
    const connection = client().connect(line.factory)
    await elapse()
    line.cut()
    await elapse()
    expect(connection.sendStateless('lost')).toBe(false)
    await elapse(1000)
    expect([connection.status, ofType(line.log.up, 'stateless')]).toEqual(['synced', []])
  })

  test('that are no string are refused', async () => {
    const [near] = join(client(), client())
    await elapse()
    expect(() => near.sendStateless({ a: 1 } as never)).toThrow(
      expect.objectContaining({ code: 'invalid-argument' }),
    )
  })
})

test('a peer is sent only the extensions that it listed', async () => {
  const [ann, raw] = [client(), rawPeer()]
  const connection = ann.connect(raw.factory)
  raw.hello(['stateless', 'from-the-future'])
  raw.handshake()
  await elapse()
  ann.type('x'.repeat(200_000))
  expect([connection.sendStateless('hi'), connection.requestToken()]).toEqual([true, false])
  await elapse(5000)
  connection.close()
  const types = new Set(raw.take().map(({ type }) => type))
  expect(types).toEqual(new Set(['hello', 'step1', 'step2', 'update', 'stateless']))
})

test('two clients that meet through a relay do not take each other for the server', async () => {
  const raw = rawPeer({ role: 'dialled' })
  const connection = client().connect(raw.factory)
  raw.send({ type: 'hello', version: 1, capabilities: ['stateless'], role: 'dialled' })
  await elapse()
  expect(connection.sendStateless('hi')).toBe(false)
})
