import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { createContext } from 'ysync-connector'
import { author, controlled, hasSettled, manualClock, openStored, storedText } from './helpers.js'

it('says what is unsaved, and is failing for as long as any write fails or is overdue', async () => {
  const clock = manualClock()
  const { storage, control } = controlled('append')
  const times = []
  storage.observeWrites((ms) => times.push(ms))
  const [a, b] = ['a', 'b'].map((docId) => openStored(storage, docId, { clock }).stored)
  const update = author().type('x')
  control.holding = true
  a.write(update)
  await hasSettled(a.flush())
  expect(storage.status()).toEqual({ unsavedBytes: update.length, unsaved: ['a'], isFailing: false })
  clock.advance(10_001)
  expect(storage.status().isFailing).toBe(true)
  control.release()
  await a.flush()
  expect(storage.status()).toEqual({ unsavedBytes: 0, unsaved: [], isFailing: false })

  control.failing = true
  a.write(update)
  await hasSettled(a.flush())
  control.failing = false
  b.write(update)
  await b.flush()
  expect(storage.status()).toMatchObject({ unsaved: ['a'], isFailing: true })
  clock.advance(100)
  await a.flush()
  expect(storage.status().isFailing).toBe(false)
  expect(times).toEqual([10_001, 0, 100])
})

it('gives up on a silent store, names what was not saved, and can be used again', async () => {
  const { storage, control } = controlled('append')
  const ctx = createContext({ storage }).on('error', () => {})
  const handles = ['a', 'b', 'untouched'].map((docId) => ctx.open(docId))
  await Promise.all(handles.map((handle) => handle.whenLoaded()))
  control.holding = true
  for (const { doc } of handles.slice(0, 2)) doc.getText('body').insert(0, 'x')
  const closing = ctx.close()
  expect(await hasSettled(closing)).toBe(false)
  expect(storage.giveUp().message).toContain('edits to "a", "b" are not saved')
  await expect(closing).rejects.toThrow('edits to "a", "b" are not saved')
  expect(await storage.list()).toEqual([])
})

it('times out a call that is never answered, and tries again', async () => {
  const { storage, control } = controlled('append')
  const { stored, errors } = openStored(storage, 'doc', { timeoutMs: 20 })
  control.holding = true
  stored.write(author().type('a'))
  await expect.poll(() => errors[0]?.message).toContain('no answer in 20 ms')
  control.holding = false
  await stored.flush()
  expect(await storedText(storage)).toBe('a')
})

it('writes the whole document in place of more updates than it may hold', async () => {
  const { storage, control } = controlled('append')
  const writer = author()
  const { stored } = openStored(storage, 'doc', { state: async () => [Y.encodeStateAsUpdate(writer.doc)] })
  control.holding = true
  stored.write(writer.type('a'))
  await hasSettled(stored.flush())
  for (let i = 0; i < 20; i++) {
    stored.write(writer.change(() => writer.doc.getMap().set('image', new Uint8Array(1_000_000))))
  }
  stored.write(writer.type('b'))
  control.release()
  await stored.flush()
  expect(await storedText(storage)).toBe('ab')
  expect((await storage.stat('doc')).sizeBytes).toBeLessThan(1_100_000)
})
