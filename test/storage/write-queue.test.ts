import { describe, expect, it } from 'vitest'
import { memoryStorage } from 'ysync-connector/storage'
import {
  altered,
  author,
  controlled,
  hasSettled,
  manualClock,
  openStored,
  storedText,
  tempFileStorage,
  textOf,
} from './helpers.js'

async function setUp(host = {}) {
  const clock = manualClock()
  const { storage, control } = controlled('append')
  const { stored, errors } = openStored(storage, 'doc', { clock, ...host })
  await stored.read()
  return { clock, storage, control, stored, errors, writer: author() }
}

describe('writing', () => {
  it('starts at once when idle, and then takes all that has queued in one write', async () => {
    const { storage, control, stored, writer } = await setUp()
    control.holding = true
    stored.write(writer.type('a'))
    const first = stored.flush()
    expect(await hasSettled(first)).toBe(false)
    expect(control.calls).toBe(1)
    for (let i = 0; i < 500; i++) stored.write(writer.type('b'))
    const second = stored.flush()
    control.held.shift()()
    await first
    expect(await hasSettled(second)).toBe(false)
    control.release()
    await second
    expect(control.calls).toBe(2)
    expect(await storedText(storage)).toHaveLength(501)
  })

  it('retries with growing delays and no new edits, and reports each failure', async () => {
    const { clock, storage, control, stored, errors, writer } = await setUp()
    control.failing = true
    stored.write(writer.type('a'))
    const flushed = stored.flush()
    const delays = []
    for (let i = 0; i < 8; i++) {
      expect(await hasSettled(flushed)).toBe(false)
      delays.push([...clock.timers][0].at - clock.now())
      control.failing = i < 7
      clock.advance(delays.at(-1))
    }
    await flushed
    expect(delays).toEqual([100, 200, 400, 800, 1600, 3200, 5000, 5000])
    expect(errors).toHaveLength(8)
    expect(errors[0].message).toContain('Could not write document "doc": disk on fire')
    expect(await storedText(storage)).toBe('a')
  })

  it.each([
    ['half', 'memory', 0.5, memoryStorage],
    ['all', 'memory', 1, memoryStorage],
    ['all', 'a file', 1, tempFileStorage],
  ])('is safe to retry when %s of a failed append has landed in %s', async (_, __, share, create) => {
    let failures = 2
    const flaky = (inner) => ({
      async append(docId, bytes) {
        if (failures-- <= 0) return inner.append(docId, bytes)
        await inner.append(docId, bytes.slice(0, bytes.length * share))
        throw new Error('no answer')
      },
    })
    const storage = altered(flaky, create().store)
    const { stored } = openStored(storage)
    await stored.read()
    stored.write(author().type('once'))
    await stored.flush()
    expect(await storage.verify('doc')).toEqual([])
    expect(await storedText(storage)).toBe('once')
  })

  it('writes nothing until the document has loaded', async () => {
    let loads = false
    const load = () => (loads ? Promise.resolve() : Promise.reject(new Error('not yet')))
    const { clock, control, stored, writer } = await setUp({ load })
    stored.write(writer.type('a'))
    expect(await hasSettled(stored.flush())).toBe(false)
    expect(control.calls).toBe(0)
    loads = true
    clock.advance(100)
    await stored.flush()
  })

  it('signals congestion while the store is behind, and only then', async () => {
    const { control, stored, writer } = await setUp()
    control.holding = true
    let megabytes = 0
    for (; !stored.congestion && megabytes < 99; megabytes++) stored.write(writer.type('x'.repeat(1_000_000)))
    expect(megabytes).toBe(5)
    const { congestion } = stored
    expect(await hasSettled(congestion)).toBe(false)
    control.release()
    await congestion
    expect(stored.congestion).toBeUndefined()
  })
})

describe('closing', () => {
  it('cuts a retry delay short for one last attempt', async () => {
    const { clock, storage, control, stored, writer } = await setUp()
    control.failing = true
    stored.write(writer.type('a'))
    await expect.poll(() => clock.timers.size).toBe(1)
    control.failing = false
    await stored.close()
    expect(clock.timers.size).toBe(0)
    expect(await storedText(storage)).toBe('a')
  })

  it('rejects, as does every flush, if that attempt fails', async () => {
    const { clock, control, stored, writer } = await setUp()
    control.failing = true
    stored.write(writer.type('x'.repeat(5_000_000)))
    stored.borrow(writer.type('b'))
    const { congestion } = stored
    for (const promise of [stored.flush(), stored.close(), stored.flush()]) {
      await expect(promise).rejects.toMatchObject({ code: 'storage-failed' })
    }
    expect(await hasSettled(congestion)).toBe(true)
    expect(clock.timers.size).toBe(0)
  })

  it('neither writes nor confirms an edit that comes afterwards', async () => {
    const { control, stored, writer } = await setUp()
    await stored.close()
    stored.write(writer.type('late'))
    await expect(stored.flush()).rejects.toMatchObject({ code: 'closed' })
    expect(control.calls).toBe(0)
  })
})

describe('a borrowed update', () => {
  it('holds up a flush until its writer has stored it, and is then never written here', async () => {
    const { clock, control, stored, writer } = await setUp()
    const settle = stored.borrow(writer.type('a'))
    const flushed = stored.flush()
    stored.borrow(writer.type('b'))()
    expect(await hasSettled(flushed)).toBe(false)
    settle()
    await flushed
    expect(clock.timers.size).toBe(0)
    await stored.close()
    expect(control.calls).toBe(0)
  })

  it('is written here after its own grace, or on close', async () => {
    const { clock, storage, stored, writer } = await setUp()
    const settleLate = stored.borrow(writer.type('a'))
    const flushed = stored.flush()
    clock.advance(600)
    stored.borrow(writer.type('b'))
    clock.advance(400)
    settleLate()
    await flushed
    expect(await storedText(storage)).toBe('a')
    await stored.close()
    expect(await storedText(storage)).toBe('ab')
    expect(clock.timers.size).toBe(0)
  })
})

it.each([
  ['memory', memoryStorage],
  ['a file', tempFileStorage],
])('a later read of %s gives only what others have added, through their compaction', async (_, create) => {
  const { storage, control } = controlled('read', create().store)
  const { stored } = openStored(storage)
  await stored.read()
  stored.write(author(1).type('mine '))
  await stored.flush()
  expect(await stored.read()).toEqual([])
  expect(control.calls).toBe(0)
  await storage.add('doc', author(2).type('theirs '))
  expect(textOf(await stored.read())).toBe('theirs ')
  await storage.add('doc', author(3).type('folded'))
  await storage.compact('doc')
  expect(textOf(await stored.read())).toBe('mine theirs folded')
  expect(await stored.read()).toEqual([])
})
