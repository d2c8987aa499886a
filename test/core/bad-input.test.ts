import { runInNewContext } from 'node:vm'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import * as Y from 'yjs'
import { handleConnector } from 'ysync-connector'
import { encode } from '../../src/protocol/codec.js'
import { TWO_LIVE_VALUES } from '../support/crafted.js'
import { author, client, DOC, elapse, fakeTime, join, rawPeer, server, updateOf } from '../support/peers.js'

beforeEach(fakeTime)

/** A server with a sound client, Bob, and a peer that sends whatever a test wants. */
async function room(hub = server()) {
  const [bob, raw, doc] = [client(), rawPeer(), author(1)]
  const [sound] = join(bob, hub)
  const connection = handleConnector(hub.ctx, DOC, raw.factory, { identity: 'raw' })
  doc.getText('body').insert(0, 'good')
  raw.handshake(doc)
  await elapse()
  const typed = (words: string) => updateOf(doc, (text) => text.insert(text.length, words))
  const newcomerSees = async () => {
    const newcomer = client()
    join(newcomer, hub)
    await elapse()
    return newcomer.read()
  }
  return { hub, bob, raw, doc, sound, connection, typed, newcomerSees }
}

function inPool(frame: Uint8Array) {
  const pool = new Uint8Array(frame.length + 20).fill(0xff)
  pool.set(frame, 10)
  return pool.subarray(10, 10 + frame.length)
}

describe('frames', () => {
  test('are applied in order, whatever binary form they take', async () => {
    const forms = [
      (frame: Uint8Array<ArrayBuffer>) => new Blob([frame]),
      (frame: Uint8Array) => frame.slice().buffer,
      inPool,
      (frame: Uint8Array) => new DataView(inPool(frame).buffer, 10, frame.length),
      (frame: Uint8Array) => Buffer.from(frame),
      (frame: Uint8Array) => runInNewContext('Uint8Array.from(frame)', { frame }),
      (frame: Uint8Array) => runInNewContext('Uint8Array.from(frame).buffer', { frame }),
    ]
    const [ann, raw, doc] = [client(), rawPeer(), author(1)]
    const order: number[] = []
    ann.connect(raw.factory).on('stateless', (payload) => order.push(Number(payload)))
    forms.forEach((form, index) => {
      const update = updateOf(doc, (text) => text.insert(index, `${index}`))
      raw.sendFrame(
        form(encode({ type: 'update', update }, { type: 'stateless', payload: `${index}` }).slice()),
      )
    })
    await expect.poll(ann.read).toBe('0123456')
    expect([order, ann.errors]).toEqual([[0, 1, 2, 3, 4, 5, 6], []])
  })

  test('that came as a Buffer are not kept as views of it', async () => {
    const { raw, typed, newcomerSees } = await room()
    await elapse(15_000)
    const frame = Buffer.from(encode({ type: 'update', update: typed('!') }))
    raw.sendFrame(frame)
    await elapse()
    frame.fill(0)
    expect(await newcomerSees()).toBe('good!')
  })

  test.each<[string, (update: Uint8Array) => unknown, string]>([
    ['empty', () => new Uint8Array(), 'invalid-frame'],
    ['text', () => 'hello', 'invalid-frame'],
    ['an object', () => ({ length: 1 }), 'invalid-frame'],
    ['null', () => null, 'invalid-frame'],
    ['an array of numbers', () => [0, 0, 1, 0], 'invalid-frame'],
    ['cut short', (update) => encode({ type: 'update', update }).subarray(0, -1), 'invalid-frame'],
    [
      'half sound',
      (update) => Uint8Array.of(...encode({ type: 'update', update }), 0, 2, 9),
      'invalid-frame',
    ],
    ['a bad state vector', () => encode({ type: 'step1', stateVector: Uint8Array.of(5) }), 'invalid-frame'],
    [
      'a cut-off update',
      (update) => encode({ type: 'update', update: update.slice(0, -1) }),
      'invalid-update',
    ],
    [
      'a cut-off answer',
      (update) => encode({ type: 'step2', update: update.slice(0, -1) }),
      'invalid-update',
    ],
    ['an update of no bytes', () => encode({ type: 'update', update: new Uint8Array() }), 'invalid-update'],
  ])('one that is %s ends only its connection, and nothing of it is applied', async (_, frameOf, code) => {
    const { hub, bob, raw, sound, connection, typed, newcomerSees } = await room()
    const sources: unknown[] = []
    hub.ctx.on('error', (_, { docId, identity }) => sources.push([docId, identity]))
    raw.send({ type: 'update', update: typed(' before') })
    raw.sendFrame(frameOf(typed(' bad')))
    raw.send({ type: 'update', update: updateOf(author(2), (text) => text.insert(0, 'after')) })
    await elapse()
    expect(await connection.closed).toMatchObject({ code, retryable: false })
    expect([hub.codes(), sources, sound.status]).toEqual([[code], [[DOC, 'raw']], 'synced'])
    expect([bob.read(), await newcomerSees()]).toEqual(['good before', 'good before'])
  })

  test('that hold a chunk inside a chunk are skipped', async () => {
    const { bob, raw, connection, typed } = await room()
    const chunk = (bytes: Uint8Array, id: number) =>
      encode({ type: 'chunk', id, total: bytes.length, offset: 0, bytes })
    raw.sendFrame(chunk(chunk(encode({ type: 'update', update: typed('!') }), 1), 0))
    await elapse()
    expect([bob.read(), connection.status]).toEqual(['good', 'synced'])
  })

  test('of an unknown type are skipped', async () => {
    const { hub, bob, raw, connection, typed } = await room()
    for (const frame of [[100], [102, 1, 0], [0, 9, 0], [2, 1], [0x59, 99, 1]])
      raw.sendFrame(Uint8Array.from(frame))
    raw.send({ type: 'update', update: typed('!') })
    await elapse()
    expect([bob.read(), connection.status, hub.errors]).toEqual(['good!', 'synced', []])
  })
})

describe('an update that decodes, then throws while being applied', () => {
  /** Client 1 inserts "bad" after its "good", then an item beside one of its own that does not exist. */
  const BAD = Uint8Array.of(1, 2, 1, 4, 0x84, 1, 3, 3, 98, 97, 100, 0x84, 1, 99, 1, 33, 0)

  test('is what these tests send', () => {
    const doc = author(1)
    doc.getText('body').insert(0, 'good')
    doc.clientID = 2
    expect(Y.decodeUpdate(BAD).structs).toHaveLength(2)
    expect(() => Y.applyUpdate(doc, BAD)).toThrow()
    expect(doc.getText('body').toJSON()).toBe('goodbad')
  })

  test.each([0, 15_000])(
    "is not forwarded, and after %i ms idle the server's document is as before",
    async (ms) => {
      const { hub, bob, raw, connection, newcomerSees } = await room()
      await elapse(ms)
      const onChange = vi.fn()
      hub.ctx.on('change', onChange)
      raw.send({ type: 'update', update: BAD })
      await elapse()
      expect([(await connection.closed).code, bob.read(), onChange.mock.calls]).toEqual([
        'invalid-update',
        'good',
        [],
      ])
      bob.type('!')
      expect(await newcomerSees()).toBe('good!')
    },
  )

  test('does not take with it the sound ones before it in its batch', async () => {
    const { bob, raw, newcomerSees } = await room()
    raw.send({ type: 'update', update: updateOf(author(0), (text) => text.insert(0, 'so ')) })
    raw.send({ type: 'update', update: BAD })
    await elapse()
    expect([bob.read(), await newcomerSees()]).toEqual(['so good', 'so good'])
  })

  test('and has been waiting, does not block the sound one that releases it', async () => {
    const [hub, bob, vandal, writer, doc] = [server(), client(), rawPeer(), rawPeer(), author(1)]
    join(bob, hub)
    handleConnector(hub.ctx, DOC, vandal.factory)
    const connection = handleConnector(hub.ctx, DOC, writer.factory)
    await elapse()
    vandal.send({ type: 'update', update: BAD })
    await elapse()
    doc.getText('body').insert(0, 'good')
    writer.handshake(doc)
    await elapse()
    expect([bob.read(), connection.status, hub.codes()]).toEqual(['good', 'synced', ['invalid-update']])
  })

  test('is refused before it touches a document that user code holds', async () => {
    const holder = client()
    const { bob, raw, sound } = await room(holder)
    raw.send({ type: 'update', update: BAD })
    await elapse()
    expect([holder.codes(), holder.read(), bob.read(), sound.status]).toEqual([
      ['invalid-update'],
      'good',
      'good',
      'synced',
    ])
  })

  test('only as it cleans up is fatal for a document that user code holds, and a new one opens as before', async () => {
    const holder = client()
    const { bob, raw, sound } = await room(holder)
    raw.send({ type: 'update', update: TWO_LIVE_VALUES })
    await elapse()
    expect(holder.codes()).toContain('document-damaged')
    await expect(holder.handle.flush()).rejects.toMatchObject({ code: 'document-damaged' })
    expect([bob.read(), (await sound.closed).retryable]).toEqual(['good', true])
    expect(holder.ctx.open(DOC).doc.getText('body').toJSON()).toBe('good')
  })
})

describe.each([
  ['an Error', new Error('boom')],
  ['a string', 'boom'],
  ['null', null],
  ['something that cannot be printed', Object.create(null)],
])('code that throws %s is reported, and others carry on:', (_, thrown) => {
  const fail = (): never => {
    throw thrown
  }

  test('a factory', async () => {
    const ann = client()
    const onError = vi.fn()
    ann.connect(fail).on('error', onError)
    await elapse()
    expect(onError.mock.calls).toMatchObject([[{ code: 'transport-failed', cause: thrown }]])
    expect(ann.codes()).toEqual(['transport-failed'])
  })

  test('a transport', async () => {
    const { hub, raw, sound } = await room()
    raw.fromCore.close(thrown)
    await elapse()
    expect([hub.codes(), sound.status]).toEqual([['transport-failed'], 'synced'])
  })

  test('a token function', async () => {
    const connection = client().connect(rawPeer().factory, { token: fail })
    expect(await connection.closed).toMatchObject({ code: 'callback-failed', retryable: true })
  })

  test('the firstContent hook', async () => {
    const hub = server({ hooks: { firstContent: vi.fn().mockImplementationOnce(fail) } })
    const [first] = join(client(), hub)
    expect(await first.closed).toMatchObject({ retryable: true })
    const [second] = join(client(), hub)
    await elapse()
    expect([hub.codes()[0], second.status]).toEqual(['callback-failed', 'synced'])
  })

  test.each(['status', 'synced', 'pending', 'change', 'observer', 'update', 'awareness'] as const)(
    'a listener: %s',
    async (kind) => {
      const [ann, bob, cat] = [client(), client(), client()]
      const [, connection] = join(ann, bob)
      join(cat, bob)
      if (kind === 'change') bob.ctx.on(kind, fail)
      else if (kind === 'observer') bob.text.observe(fail)
      else if (kind === 'update') bob.doc.on('update', (_, origin) => origin && fail())
      else if (kind === 'awareness') bob.awareness.on('change', fail)
      else connection.on(kind, fail)
      for (const words of ['a', 'b']) {
        ann.type(words)
        ann.awareness.setLocalState({ name: words })
        await elapse()
      }
      bob.doc.getMap('map').set('key', 1)
      await elapse()
      expect([cat.read(), cat.names(), cat.doc.getMap('map').get('key')]).toEqual(['ab', ['b'], 1])
      expect([new Set(bob.codes()), connection.status]).toEqual([new Set(['callback-failed']), 'synced'])
    },
  )

  test('an error listener', async () => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const { hub, raw, sound } = await room()
    hub.ctx.on('error', fail)
    raw.sendFrame('text')
    await elapse()
    expect([log.mock.calls, sound.status]).toMatchObject([[[{ code: 'callback-failed' }]], 'synced'])
  })
})
