import { beforeEach, expect, test } from 'vitest'
import * as Y from 'yjs'
import { Line } from '../support/line.js'
import { client, DOC, elapse, fakeTime, ofType, rawPeer, watch } from '../support/peers.js'
import { STEP_1, unstarted } from './helpers.js'

beforeEach(fakeTime)

/** A relay with one writer, who has these words. */
async function relayWith(words: string) {
  const { server } = unstarted({ mode: 'relay', authorize: ({ token }) => (token ? 'read' : 'write') })
  const dial = () => new Line((transport, { token }) => server.accept(transport, { docId: DOC, token }))
  const [writer, line] = [client(), dial()]
  writer.type(words)
  const connection = writer.connect(line.factory)
  await elapse()
  line.drain()
  const joinRaw = (token?: string) => {
    const raw = rawPeer({}, 10_000)
    server.accept(raw.factory, { docId: DOC, token })
    return raw
  }
  return { writer, connection, line, dial, joinRaw, questions: () => ofType(line.log.down, 'step1').length }
}

function textIn(...updates: Uint8Array[]) {
  const doc = new Y.Doc()
  for (const update of updates) Y.applyUpdate(doc, update)
  return doc.getText('body').toJSON()
}

test("a reader's 150 questions cost a writer with a long document two answers", async () => {
  const { writer, connection, joinRaw, questions } = await relayWith('x'.repeat(200_000))
  joinRaw('reader').send(...Array(150).fill(STEP_1))
  await elapse()
  expect([connection.status, writer.codes(), questions()]).toEqual(['synced', [], 2])
})

test('every one of many questions gets its own answer, in order', async () => {
  const { writer, joinRaw } = await relayWith('hello')
  const reader = joinRaw('reader')
  const vectors = Array.from({ length: 150 }, (_, index) =>
    index % 2 ? Y.encodeStateVector(writer.doc) : Uint8Array.of(0),
  )
  for (const stateVector of vectors) reader.send({ type: 'step1', stateVector })
  await elapse()
  expect(reader.takeOf('step2').map(({ update }) => update)).toEqual(
    vectors.map((vector) => Y.encodeStateAsUpdate(writer.doc, vector)),
  )
})

test('a client with over 1,000 questions waiting is refused, and nobody else', async () => {
  const { connection, joinRaw } = await relayWith('hello')
  const reader = joinRaw('reader')
  reader.send(...Array(1002).fill(STEP_1))
  expect(await reader.fromCore.closed).toMatchObject({ code: 'limit-exceeded' })
  expect(connection.status).toBe('synced')
})

test('80 clients that join at once each get what they lack', async () => {
  const { writer, joinRaw, questions } = await relayWith('hello')
  const full = Y.encodeStateVector(writer.doc)
  const crowd = Array.from({ length: 80 }, () => joinRaw())
  crowd.forEach((raw, index) => raw.send(index < 70 ? { type: 'step1', stateVector: full } : STEP_1))
  await elapse()
  const answers = crowd.map((raw) => raw.takeOf('step2').map(({ update }) => textIn(update)))
  expect(answers).toEqual([...Array(70).fill(['']), ...Array(10).fill(['hello'])])
  expect(questions()).toBe(2)
})

test('a whole crowd gets the content from a writer that answers late', async () => {
  const { line, dial } = await relayWith('hello')
  line.frameMs = 3000
  const crowd = Array.from({ length: 10 }, () => client())
  for (const peer of crowd) peer.connect(dial().factory)
  await elapse(25_000)
  expect(crowd.map(({ read }) => read())).toEqual(Array(10).fill('hello'))
})

test('a reader that edited before the handshake is told that the edits were refused', async () => {
  const { writer, dial } = await relayWith('hello')
  const reader = client()
  reader.type('mine')
  const connection = reader.connect(dial().factory, { token: 'reader' })
  const flushed = watch(connection.flush())
  await elapse()
  expect([flushed.state, connection.pending, writer.read()]).toEqual(['rejected: read-only', 1, 'hello'])
})

test('a reader that returns with content but no edits gets no error, though a relay cannot confirm its flush', async () => {
  const { dial } = await relayWith('hello')
  const [reader, line] = [client(), dial()]
  const connection = reader.connect(line.factory, { token: 'reader' })
  await elapse()
  line.cut()
  await elapse(5000)
  const flushed = watch(connection.flush())
  await elapse(15_000)
  expect([line.requests.length, reader.read(), reader.codes()]).toEqual([2, 'hello', []])
  expect(flushed.state).toBe('rejected: read-only')
})
