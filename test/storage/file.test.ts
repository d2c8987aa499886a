import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { author, hasSettled, openStored, storedText, tempDir, tempFileStorage } from './helpers.js'

vi.mock('node:fs/promises', { spy: true })
afterEach(() => void vi.restoreAllMocks())

async function fileHandlePrototype() {
  const handle = await open(process.execPath)
  await handle.close()
  return Object.getPrototypeOf(handle)
}

describe('names', () => {
  it('keeps any id inside the folder, under a name that is its own on any disk', async () => {
    const root = tempDir()
    const dir = join(root, 'a', 'b')
    const storage = tempFileStorage(dir)
    const ids = [
      '../x',
      '..',
      '.',
      '',
      '/etc/x',
      'a\\b',
      'C:x',
      'notes',
      'Notes',
      'NOTES',
      'con',
      'NUL',
      'com1.txt',
    ]
    ids.push('aside', 'x.', 'x ', '%2e', '\u00e9', 'e\u0301', '\0', '\ud800', '\\ud800', '\ufeffa', '*?"<>|~')
    ids.push('x'.repeat(1000), `${'x'.repeat(999)}X`, `\ufeff${'語'.repeat(1000)}`)
    for (const [index, id] of ids.entries()) await storage.add(id, author().type(`text ${index}`))
    await storage.close()

    expect(readdirSync(join(root, 'a'))).toEqual(['b'])
    for (const name of readdirSync(dir)) {
      expect(name).toMatch(/^(?!(con|nul|com1)\.)[a-z0-9%_~-]{0,120}\.y(log|id)$/)
    }
    expect(await storage.list()).toEqual(ids.toSorted())
    for (const [index, id] of ids.entries()) expect(await storedText(storage, id)).toBe(`text ${index}`)
    for (const id of ids) await storage.delete(id)
    await storage.close()
    expect(readdirSync(dir)).toEqual([])
  })

  it("leaves other people's files alone, and clears its own unfinished ones", async () => {
    const dir = tempDir()
    const theirs = ['%zz.ylog', '.DS_Store', 'Copy of doc.ylog', 'notes.tmp']
    for (const name of [...theirs, 'doc.ylog.ytmp']) writeFileSync(join(dir, name), 'x')
    const storage = tempFileStorage(dir)
    expect(await storage.list()).toEqual([])
    await storage.close()
    expect(readdirSync(dir).sort()).toEqual(theirs)
  })

  it('reports a lost long id, and writes it again when the document is used', async () => {
    const dir = tempDir()
    const storage = tempFileStorage(dir)
    const docId = 'x'.repeat(200)
    await storage.add(docId, author().type('a'))
    rmSync(
      join(
        dir,
        readdirSync(dir).find((name) => name.endsWith('.yid')),
      ),
    )
    await expect(storage.list()).rejects.toMatchObject({ code: 'storage-damaged' })
    await storage.stat(docId)
    expect(await storage.list()).toEqual([docId])
  })
})

describe('the lock', () => {
  it.each([1, 200])(
    'refuses a second user until the first closes (a name of %i characters)',
    async (length) => {
      const dir = join(tempDir(), 'd'.repeat(length))
      const [first, second] = [tempFileStorage(dir), tempFileStorage(`${dir}/.`)]
      await first.add('doc', author().type('a'))
      await expect(second.list()).rejects.toMatchObject({
        code: 'storage-locked',
        message: expect.stringContaining(dir),
      })
      await first.close()
      expect(await second.list()).toEqual(['doc'])
      await expect(first.list()).rejects.toMatchObject({ code: 'storage-locked' })
    },
  )

  it('never admits two that start together', async () => {
    const dir = tempDir()
    const rivals = [1, 2, 3, 4].map(() => tempFileStorage(dir))
    async function admitted() {
      const outcomes = await Promise.allSettled(rivals.map((storage) => storage.list()))
      return outcomes.filter(({ status }) => status === 'fulfilled').length
    }
    // All may step back in one round, but whoever is admitted stays so.
    await expect.poll(admitted).toBe(1)
  })

  it('is released only after work in progress, and is taken again by the next use', async () => {
    const dir = tempDir()
    const storage = tempFileStorage(dir)
    const work = [storage.add('a', author().type('a')), storage.close(), storage.add('b', author().type('b'))]
    await Promise.all(work)
    expect(await storage.list()).toEqual(['a', 'b'])
  })
})

describe('durability', () => {
  it('confirms a new file, an append and a rewrite only after the right syncs', async () => {
    const storage = tempFileStorage()
    const { stored } = openStored(storage)
    const writer = author()
    await stored.read()
    const prototype = await fileHandlePrototype()
    const steps = []
    for (const name of ['write', 'datasync', 'sync']) {
      const real = prototype[name]
      vi.spyOn(prototype, name).mockImplementation(async function (...args) {
        const result = await real.apply(this, args)
        steps.push(name)
        return result
      })
    }
    for (const expected of [
      ['write', 'datasync', 'sync'],
      ['write', 'datasync'],
    ]) {
      for (let i = 0; i < 100; i++) stored.write(writer.type('x'))
      expect(await hasSettled(stored.flush())).toBe(false)
      await stored.flush()
      expect(steps.splice(0)).toEqual(expected)
    }
    await storage.compact('doc')
    expect(steps.slice(-3)).toEqual(['write', 'datasync', 'sync'])
  })

  it.each(['write', 'datasync'])('takes back an append whose %s fails, and does it again', async (step) => {
    const dir = tempDir()
    const storage = tempFileStorage(dir)
    const writer = author()
    await storage.add('doc', writer.type('a'))
    const { size } = statSync(join(dir, 'doc.ylog'))
    const sizesAtError = []
    const onError = () => sizesAtError.push(statSync(join(dir, 'doc.ylog')).size)
    const { stored } = openStored(storage, 'doc', { onError })
    await stored.read()
    const prototype = await fileHandlePrototype()
    const real = prototype.write
    vi.spyOn(prototype, step).mockImplementationOnce(async function (bytes, from, _, at) {
      if (step === 'write') await real.call(this, bytes, from, 20, at)
      throw new Error('ENOSPC')
    })
    stored.write(writer.type('b'))
    await stored.flush()
    expect(sizesAtError).toEqual([size])
    expect(await storedText(storage)).toBe('ab')
  })

  it('keeps the old file when a rewrite fails', async () => {
    const dir = tempDir()
    const storage = tempFileStorage(dir)
    await storage.add('doc', author().type('a'))
    mkdirSync(join(dir, 'doc.ylog.ytmp'))
    await expect(storage.compact('doc')).rejects.toMatchObject({ code: 'storage-failed' })
    expect(await storedText(storage)).toBe('a')
  })
})

it('has no more than maxOpenFiles open, and none at rest', async () => {
  const storage = tempFileStorage(tempDir(), { maxOpenFiles: 3 })
  const actual = await vi.importActual<typeof import('node:fs/promises')>('node:fs/promises')
  const handles = []
  const stillOpen = () => handles.filter(({ fd }) => fd !== -1).length
  let most = 0
  vi.mocked(open).mockImplementation(async (...args) => {
    handles.push(await actual.open(...args))
    most = Math.max(most, stillOpen())
    return handles.at(-1)
  })
  await Promise.all(Array.from({ length: 60 }, (_, index) => storage.add(`doc-${index}`, author().type('a'))))
  expect(most).toBe(3)
  expect(stillOpen()).toBe(0)
})
