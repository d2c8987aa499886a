import { beforeEach, describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { storedText } from '../storage/helpers.js'
import { client, DOC, elapse, fakeTime, join, server, watch } from '../support/peers.js'

beforeEach(fakeTime)

async function pair() {
  const [ann, bob] = [client(), client()]
  const [near, far] = join(ann, bob)
  await Promise.all([near.flush(), far.flush()])
  return { ann, bob, near, far }
}

// Yjs calls observers before it fires `update`, so there a change is made but not yet reported.
describe('in an observer of a local edit', () => {
  test('flush() waits for that edit', async () => {
    const { ann, bob, near } = await pair()
    const flushed = watch(
      new Promise((resolve) => ann.text.observe(() => resolve(near.flush().then(bob.read)))),
    )
    ann.type('a')
    await elapse()
    expect(flushed.state).toBe('a')
  })

  test('closing the handle still sends that edit', async () => {
    const { ann, bob } = await pair()
    ann.text.observe(() => ann.handle.close())
    ann.type('a')
    await elapse()
    expect(bob.read()).toBe('a')
  })
})

describe("in an observer of a peer's edit", () => {
  test('closing the handle keeps the edit that the peer is told has arrived', async () => {
    const { ann, bob, near } = await pair()
    bob.text.observe(() => bob.handle.close())
    ann.type('a')
    const flushed = watch(near.flush())
    await elapse()
    expect([flushed.state, bob.ctx.open(DOC).doc.getText('body').toJSON()]).toEqual(['received', 'a'])
  })

  test('closing its connection keeps the edit, and passes it on', async () => {
    const { ann, bob, far } = await pair()
    const cat = client()
    join(cat, bob)
    await elapse()
    bob.text.observe(() => far.close())
    ann.type('a')
    await elapse()
    expect([bob.read(), cat.read(), bob.errors]).toEqual(['a', 'a', []])
  })

  test('a deletion is a local edit like any other', async () => {
    const { ann, bob, far } = await pair()
    const counts: number[] = []
    far.on('pending', (count) => counts.push(count))
    bob.text.observe(() => bob.text.length > 2 && bob.text.delete(2, 1))
    ann.type('abc')
    await elapse()
    expect([ann.read(), counts]).toEqual(['ab', [1, 0]])
  })
})

describe('after an update listener has thrown on a local edit', () => {
  /** One that was added before `open` runs before the context's own, which then misses that edit too. */
  async function afterThrow(added: string) {
    const [storage, doc, bob] = [memoryStorage(), new Y.Doc(), client()]
    const ann = server({ storage })
    const listen = () =>
      doc.once('update', () => {
        throw new Error('oops')
      })
    if (added === 'before') listen()
    const handle = ann.ctx.open(DOC, { doc })
    const [near] = join(ann, bob)
    await elapse()
    if (added === 'after') listen()
    expect(() => doc.getText('body').insert(0, 'a')).toThrow('oops')
    doc.getText('body').insert(1, 'b')
    return { ann, handle, near, both: async () => [await storedText(storage, DOC), bob.read()] }
  }

  describe.each(['before', 'after'])('and it was added %s the open', (added) => {
    test('both flushes settle, with later edits stored and sent', async () => {
      const { handle, near, both } = await afterThrow(added)
      const flushes = [handle.flush(), near.flush()].map(watch)
      await elapse(500)
      expect([flushes.map(({ state }) => state), await both()]).toEqual([
        ['done', 'received'],
        ['ab', 'ab'],
      ])
    })

    test('later edits are stored and sent with no flush', async () => {
      const { handle, both } = await afterThrow(added)
      await elapse(3000)
      handle.doc.getText('body').insert(2, 'c')
      await elapse(500)
      expect(await both()).toEqual(['abc', 'abc'])
    })

    test('closing the context stores and sends them', async () => {
      const { ann, both } = await afterThrow(added)
      await ann.ctx.close()
      await elapse()
      expect(await both()).toEqual(['ab', 'ab'])
    })
  })
})

test('an edit made in a change listener reaches the peer', async () => {
  const { ann, bob } = await pair()
  bob.ctx.once('change', () => bob.type('b'))
  ann.type('a')
  await elapse()
  expect([ann.read(), bob.read()]).toEqual(['ab', 'ab'])
})

test.each(['syncing', 'synced'])(
  'an edit made when the status turns to %s is sent and confirmed',
  async (at) => {
    const [ann, bob] = [client(), client()]
    const [near] = join(ann, bob)
    near.on('status', (status) => status === at && ann.type('a'))
    await elapse()
    expect([bob.read(), near.pending]).toEqual(['a', 0])
  },
)

test('a presence listener that closes the connection leaves no cursor behind', async () => {
  const { ann, bob, far } = await pair()
  bob.awareness.once('change', () => far.close())
  ann.awareness.setLocalState({ name: 'ann' })
  await elapse()
  expect([far.status, bob.names()]).toEqual(['closed', []])
})
