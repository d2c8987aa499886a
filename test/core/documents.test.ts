import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { createContext, handleConnector, SyncError } from 'ysync-connector'
import { deferred } from '../../src/base/promises.js'
import { lineTo } from '../support/line.js'
import { client, DOC, elapse, fakeTime, join, rawPeer, server, watch } from '../support/peers.js'

beforeEach(fakeTime)

const read = (doc: Y.Doc) => doc.getText('body').toJSON()
const withCode = (code: string) => expect.objectContaining({ code })

function docWith(words: string) {
  const doc = new Y.Doc()
  doc.getText('body').insert(0, words)
  return doc
}

describe('ctx.open', () => {
  test('is counted: two opens share one document, which lives until the last closes', async () => {
    const { ctx } = server()
    const [first, second] = [ctx.open(DOC), ctx.open(DOC)]
    expect(second.doc).toBe(first.doc)
    expect(second.awareness).toBe(first.awareness)
    await Promise.all([first.whenLoaded(), first.flush()])
    first.close()
    first.close()
    expect(second.doc.isDestroyed).toBe(false)
    second.close()
    expect(second.doc.isDestroyed).toBe(true)
  })

  test('keeps documents and contexts apart', () => {
    const [ann, bob] = [client(), client()]
    ann.type('mine')
    expect([bob.read(), read(ann.ctx.open('other').doc)]).toEqual(['', ''])
  })

  test('after handleConnector, merges a brought doc with what the context has, both ways', async () => {
    const [hub, ann] = [server(), client()]
    ann.type('a')
    join(ann, hub)
    await elapse()
    const { doc } = hub.ctx.open(DOC, { doc: docWith('b') })
    expect(read(doc)).toMatch(/^(ab|ba)$/)
    await elapse()
    expect(ann.read()).toBe(read(doc))
  })

  test('passes on the deletions that a brought doc made while it was closed', async () => {
    const [hub, ann, doc] = [server(), client(), docWith('hello')]
    join(ann, hub)
    hub.ctx.open(DOC, { doc }).close()
    await elapse()
    doc.getText('body').delete(0, 1)
    await elapse()
    expect(ann.read()).toBe('hello')
    hub.ctx.open(DOC, { doc })
    await elapse()
    expect(ann.read()).toBe('ello')
  })

  test('refuses a second, different doc, and the first goes on', () => {
    const ann = client()
    expect(() => ann.ctx.open(DOC, { doc: new Y.Doc() })).toThrow(withCode('document-conflict'))
    expect(ann.ctx.open(DOC, { doc: ann.doc }).doc).toBe(ann.doc)
  })

  test('refuses an awareness that belongs to another doc', () => {
    const awareness = new Awareness(new Y.Doc())
    onTestFinished(() => awareness.destroy())
    expect(() => server().ctx.open(DOC, { doc: new Y.Doc(), awareness })).toThrow(SyncError)
  })

  test('refuses something that is no Y.Doc, and the id can still be opened', () => {
    const { ctx } = server()
    expect(() => ctx.open(DOC, { doc: {} as Y.Doc })).toThrow(withCode('invalid-argument'))
    expect(read(ctx.open(DOC).doc)).toBe('')
  })

  test.each(['the handle', 'the context'])(
    'leaves what was brought as it was when %s closes',
    async (what) => {
      const { ctx } = server()
      const awareness = new Awareness(docWith('mine'))
      const { doc } = awareness
      onTestFinished(() => doc.destroy())
      awareness.setLocalState({ name: 'ann' })
      const listeners = () =>
        [doc, awareness].flatMap((each) => [...each._observers.values()].flatMap((set) => [...set]))
      const before = listeners()
      const handle = ctx.open(DOC, { doc, awareness })
      await (what === 'the handle' ? handle.close() : ctx.close())
      expect([doc.isDestroyed, read(doc), awareness.getLocalState()]).toEqual([
        false,
        'mine',
        { name: 'ann' },
      ])
      expect(listeners()).toEqual(before)
    },
  )

  test('with no storage, finds a document again long after it was closed, until it is deleted', async () => {
    const ann = client()
    ann.type('kept')
    ann.handle.close()
    await elapse(600_000)
    expect([await ann.ctx.list(), read(ann.ctx.open(DOC).doc)]).toEqual([[DOC], 'kept'])
    await ann.ctx.delete(DOC)
    expect([await ann.ctx.list(), read(ann.ctx.open(DOC).doc)]).toEqual([[], ''])
  })
})

describe('a context that opens nothing', () => {
  test('is a server: it relays, and keeps the document for a later client', async () => {
    const [hub, ann, bob] = [server(), client(), client()]
    const [first] = join(ann, hub)
    ann.type('hello')
    await elapse(60_000)
    ann.text.delete(0, 1)
    ann.type('!')
    await elapse()
    first.close()
    await elapse(60_000)
    const atSync = watch(join(bob, hub)[0].whenSynced().then(bob.read))
    await elapse()
    expect(atSync.state).toBe('ello!')
  })

  test('serves many documents at once, each with its own content', async () => {
    const line = lineTo(server())
    const ids = Array.from({ length: 30 }, (_, index) => `doc ${index}`)
    const writers = ids.map((id) => client({}, id))
    for (const writer of writers) writer.connect(line.factory)
    for (const round of ['a', 'b']) {
      writers.forEach((writer, index) => writer.doc.getMap('map').set(round, index))
      await elapse()
    }
    const readers = ids.map((id) => client({}, id))
    for (const reader of readers) reader.connect(line.factory)
    await elapse()
    expect(readers.map(({ doc }) => doc.getMap('map').toJSON())).toEqual(ids.map((_, a) => ({ a, b: a })))
  })

  test('says who made each change', async () => {
    const [hub, ann, bob] = [server(), client(), client()]
    const changes: unknown[] = []
    hub.ctx.on('change', ({ docId, identity }) => changes.push([docId, identity]))
    join(ann, hub, {}, { identity: 'ann' })
    join(bob, hub, {}, { identity: 'bob' })
    await elapse()
    ann.type('a')
    bob.type('b')
    await elapse()
    expect(changes).toEqual([
      [DOC, 'ann'],
      [DOC, 'bob'],
    ])
  })

  test.each([true, false])('with gc: %s, keeps deleted content only if told to', async (gc) => {
    const [hub, ann] = [server({ gc }), client()]
    join(ann, hub)
    ann.type('secret')
    await elapse()
    ann.text.delete(0, 6)
    await elapse(60_000)
    expect(Buffer.from(Y.encodeStateAsUpdate(hub.ctx.open(DOC).doc)).includes('secret')).toBe(!gc)
  })
})

test('nobody is answered before the first content is there, and early frames are kept', async () => {
  const { promise: gate, resolve: open } = deferred()
  const firstContent = vi.fn(({ doc }: { doc: Y.Doc }) => gate.then(() => doc.getText('body').insert(0, 'T')))
  const [hub, ann, bob] = [server({ hooks: { firstContent } }), client(), client()]
  ann.type('a')
  const atSync = [ann, bob].map((each) => watch(join(each, hub)[0].whenSynced().then(each.read)))
  await elapse(5000)
  expect(atSync.map(({ state }) => state)).toEqual(['waiting', 'waiting'])
  open()
  await elapse()
  for (const { state } of atSync) expect(state).toContain('T')
  expect(bob.read()).toMatch(/^(aT|Ta)$/)
  expect(firstContent).toHaveBeenCalledOnce()
})

describe('ending', () => {
  test('ctx.close() sends the last edits, ends everything and leaves no timer', async () => {
    const [ann, bob] = [client(), client()]
    const [near, far] = join(ann, bob)
    await elapse()
    ann.type('bye')
    await Promise.all([ann.ctx.close(), ann.ctx.close()])
    await elapse()
    expect([bob.read(), near.status, ann.errors, bob.errors]).toEqual(['bye', 'closed', [], []])
    expect(await far.closed).toMatchObject({ code: 'shutting-down', retryable: true })
    await bob.ctx.close()
    expect(vi.getTimerCount()).toBe(0)
    expect(() => ann.ctx.open(DOC)).toThrow(withCode('closed'))
    expect(() => ann.connect(rawPeer().factory)).toThrow(withCode('closed'))
  })

  test('ctx.delete() ends clients for good, so that none brings the document back', async () => {
    const [hub, ann] = [server(), client()]
    ann.type('old')
    const connection = ann.connect(lineTo(hub).factory)
    await elapse()
    await hub.ctx.delete(DOC)
    await elapse(60_000)
    expect([(await connection.closed).code, await hub.ctx.list()]).toEqual(['document-deleted', []])
  })

  test('promises that nobody handles are not unhandled rejections', async () => {
    const onUnhandled = vi.fn()
    process.on('unhandledRejection', onUnhandled)
    onTestFinished(() => void process.off('unhandledRejection', onUnhandled))
    const ann = client()
    const connection = ann.connect(() => Promise.reject(new Error('down')))
    void [connection.whenSynced(), connection.flush()]
    await elapse()
    await ann.ctx.delete(DOC)
    void [connection.whenSynced(), connection.flush(), ann.handle.whenLoaded(), ann.handle.flush()]
    await elapse()
    expect([connection.status, onUnhandled.mock.calls]).toEqual(['closed', []])
  })
})

test.each<[string, () => unknown]>([
  ['an id that is no string', () => server().ctx.open(7 as never)],
  ['a factory that is no function', () => client().connect('ws://localhost' as never)],
  ['a mistyped peerAccess', () => client().connect(rawPeer().factory, { peerAccess: 'readonly' as never })],
  ['a delay of zero', () => client().connect(rawPeer().factory, { reconnect: { minDelayMs: 0 } })],
  ['an unknown limit', () => createContext({ limits: { maxBytes: 1 } as never })],
  ['a limit that is no number', () => createContext({ limits: { timeoutMs: NaN } })],
  ['a path for storage', () => createContext({ storage: './data' as never })],
  ['a Y.Doc for the context', () => handleConnector(new Y.Doc() as never, DOC, rawPeer().factory)],
])('%s is refused at once', (_, call) => {
  expect(call).toThrow(withCode('invalid-argument'))
})
