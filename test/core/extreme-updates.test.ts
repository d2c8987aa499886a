import { beforeEach, describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { unstarted } from '../server/helpers.js'
import { storedText } from '../storage/helpers.js'
import { deletionAt, letterAt, nestedEmbed } from '../support/crafted.js'
import { Line } from '../support/line.js'
import { client, DOC, elapse, fakeTime, rawPeer, updateOf, watch } from '../support/peers.js'

beforeEach(fakeTime)

const nested = (depth: number): unknown => (depth ? { inner: nested(depth - 1) } : 0)
const made = (edit: (text: Y.Text) => void) => updateOf(new Y.Doc(), edit)
const inMap = (value: unknown) => made((text) => text.doc!.getMap('map').set('key', value))

const REFUSED = {
  'a client id past 2^53': letterAt(2 ** 55 + 2 ** 54),
  'a client id past 2^53 that would wait': letterAt(2 ** 55 + 2 ** 54, 5),
  'a clock past 2^48': letterAt(9, 2 ** 48),
  'a deletion at a client id past 2^53': deletionAt(2 ** 55, 0),
  'a deletion at a clock past 2^48': deletionAt(9, 2 ** 48),
  'an embed 257 deep': nestedEmbed(257),
  'an embed 257 deep that would wait': nestedEmbed(257, 5),
  'an embed 6,000 deep that would wait': nestedEmbed(6000, 5),
  'a map value 257 deep': inMap(nested(257)),
  'a format 257 deep': made((text) => text.insert(0, 'a', { mark: nested(257) })),
  "a subdocument's meta 257 deep": inMap(new Y.Doc({ meta: nested(257) })),
}
const TAKEN = {
  'the largest safe client id': letterAt(Number.MAX_SAFE_INTEGER),
  'a clock that ends at 2^48': letterAt(9, 2 ** 48 - 1),
  'an embed 256 deep': nestedEmbed(256),
  'a map value 256 deep': inMap(nested(256)),
}

describe.each(['stored', 'relay'] as const)('on a server in the mode %s', (mode) => {
  /** What becomes of the sender, once it is seen that the document and its other clients are unharmed. */
  async function fateOf(type: 'update' | 'step2', update: Uint8Array) {
    const storage = mode === 'stored' ? memoryStorage() : undefined
    const { server } = unstarted({ mode, storage })
    const { factory } = new Line((transport) => server.accept(transport, { docId: DOC }))
    const [ann, bob, raw] = [client(), client(), rawPeer()]
    ann.type('precious')
    ann.connect(factory)
    await elapse()
    server.accept(raw.factory, { docId: DOC })
    const closed = watch(raw.fromCore.closed.then((reason: { code: string }) => reason.code))
    raw.send({ type, update })
    await elapse()
    const fate = closed.state === 'waiting' ? 'taken' : closed.state
    bob.connect(factory)
    await elapse()
    expect([ann.read(), bob.read(), ann.codes(), bob.codes()]).toEqual(['precious', 'precious', [], []])
    await storage?.compact(DOC)
    if (storage) expect(await storedText(storage, DOC)).toBe('precious')
    return fate
  }

  test.each(Object.entries(REFUSED))('%s is refused', async (_, update) => {
    expect(await fateOf('update', update)).toBe('invalid-update')
    expect(await fateOf('step2', update)).toBe('invalid-update')
  })

  test.each(Object.entries(TAKEN))('%s is taken', async (_, update) => {
    expect(await fateOf('update', update)).toBe('taken')
  })
})
