import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { deflateSync } from 'node:zlib'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import * as web from '../../src/base/host-web.js'
import { contentOf, page } from '../support/content.js'
import { client, DOC, rawPeer, server } from '../support/peers.js'
import { handleConnector } from 'ysync-connector'

const PAGE = page(4000)
const STATE = Y.encodeStateAsUpdate(PAGE)

test.each([
  [['deflate'], 'deflated-step2'],
  [[], 'step2'],
])('a newcomer that lists %j is sent a page as %s', async (extras, type) => {
  const storage = memoryStorage()
  await storage.add(DOC, STATE)
  const raw = rawPeer()
  handleConnector(server({ storage }).ctx, DOC, raw.factory)
  raw.hello(extras)
  raw.handshake()
  const heard = []
  await expect.poll(() => heard.push(...raw.takeOf(type as never))).toBe(1)
  expect((heard[0].bytes ?? heard[0].update).length < STATE.length / 2).toBe(type !== 'step2')
})

test.each([
  ['takes a deflated answer', deflateSync(STATE), undefined],
  ['refuses one that inflates past its limit', deflateSync(Buffer.alloc(2_000_000)), 'limit-exceeded'],
  ['refuses one that is damaged', deflateSync(STATE).subarray(0, -9), 'invalid-frame'],
])('a client %s', async (_, bytes, code) => {
  const [ann, raw] = [client({ limits: { maxMessageBytes: 1_000_000 } }), rawPeer({ compress: true })]
  const connection = ann.connect(raw.factory)
  raw.send({ type: 'deflated-step2', bytes })
  expect(await connection.whenSynced().catch((error) => error.code)).toBe(code)
  expect(Y.equalSnapshots(Y.snapshot(ann.doc), Y.snapshot(PAGE))).toBe(!code)
})

test("the web's streams read what zlib writes, within a limit", async () => {
  expect(await web.inflate(deflateSync(STATE), STATE.length)).toEqual(STATE)
  await expect(web.inflate(await web.deflate(STATE), STATE.length - 1)).rejects.toThrow(RangeError)
})

test('a store goes from format 1 to 2, at under half the size, and back', async () => {
  const { store } = memoryStorage()
  await createStorage(store).add(DOC, STATE)
  const sizes = []
  for (const format of [undefined, 2, 1] as const) {
    const storage = createStorage(store, { format })
    await storage.compact(DOC)
    sizes.push((await storage.stat(DOC)).sizeBytes)
    const doc = new Y.Doc()
    Y.applyUpdate(doc, await storage.read(DOC))
    expect(contentOf(doc)).toBe(contentOf(PAGE))
  }
  expect([sizes[1] < sizes[0] / 2, sizes[2]]).toEqual([true, sizes[0]])
  expect(() => createStorage(store, { format: 3 as never })).toThrow('format must be 1 or 2')
})
