import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { toV1 } from '../../src/updates/encoded.js'
import { author, manualClock, openStored, storedText } from './helpers.js'

/** A writer that has loaded the document, and keeps it in memory as a room does. */
export async function openWriter(storage, clientID = 1, host = {}) {
  const writer = author(clientID)
  const clock = manualClock()
  const state = async () => [Y.encodeStateAsUpdate(writer.doc)]
  const { stored, errors } = openStored(storage, 'doc', { state, clock, ...host })
  for (const update of await stored.read()) Y.applyUpdate(writer.doc, toV1(update))
  async function save(words) {
    const update = writer.type(words)
    stored.write(update)
    await stored.flush()
    return update
  }
  const losses = () => errors.filter(({ message }) => message.includes('has lost edits')).length
  return { ...writer, stored, errors, clock, save, losses }
}

/**
 * What every store of ours must do when it loses data. `setUp` gives `connect`, for the storage of one more
 * writer, and `backUp`, whose result puts the store back as it was, chunk ids included.
 */
export function itSurvivesLoss(setUp) {
  it('writes the whole document again after a restore, and says so once', async () => {
    const { connect, backUp } = await setUp()
    const ann = await openWriter(connect())
    await ann.save('a')
    const restore = await backUp()
    await ann.save('b')
    await restore()
    await ann.save('c')
    expect(await storedText(connect())).toBe('abc')
    await ann.save('d')
    expect(await storedText(connect())).toBe('abcd')
    expect([ann.losses(), ann.errors.length]).toEqual([1, 1])
  })

  it('misses nothing that it only loaded, even when another writer has used its chunk id again', async () => {
    const { connect, backUp } = await setUp()
    await (await openWriter(connect(), 1)).save('a')
    const restore = await backUp()
    await (await openWriter(connect(), 2)).save('b')
    const ann = await openWriter(connect(), 3)
    await restore()
    await (await openWriter(connect(), 4)).save('x')
    await ann.save('c')
    expect([...(await storedText(connect()))].sort().join('')).toBe('abcx')
  })

  it('writes the whole document again after it was deleted', async () => {
    const { connect } = await setUp()
    const ann = await openWriter(connect())
    await ann.save('a')
    await connect().delete('doc')
    await ann.save('b')
    expect([await storedText(connect()), ann.losses()]).toEqual(['ab', 1])
  })

  it("takes another writer's compaction for no loss, and sees a loss that a compaction has covered", async () => {
    const { connect, backUp } = await setUp()
    const [ann, bob] = [await openWriter(connect(), 1), await openWriter(connect(), 2)]
    for (let i = 0; i < 3; i++) {
      await ann.save('a')
      await bob.save('b')
      await connect().compact('doc')
    }
    expect([...ann.errors, ...bob.errors]).toEqual([])
    const restore = await backUp()
    ann.stored.write(ann.erase(0, 1))
    await ann.stored.flush()
    await restore()
    await connect().compact('doc')
    await ann.stored.read()
    await ann.save('!')
    expect([await storedText(connect()), ann.losses()]).toEqual(['aa!bbb', 1])
  })
}
