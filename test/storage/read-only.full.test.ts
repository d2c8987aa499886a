import { appendFileSync, readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import BetterSqlite from 'better-sqlite3'
import { describe, expect, it } from 'vitest'
import { memoryStorage } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { sqliteStorage } from 'ysync-connector/storage/sqlite'
import { updatesRecord } from '../../src/storage/format/record.js'
import { author, openStored, storedText, tempDir, tempFileStorage, textOf } from './helpers.js'

const half = (update) => updatesRecord([update], { history: false }).subarray(0, 40)

describe('read-only storage', () => {
  it('reads a folder that another storage appends to and compacts', async () => {
    const dir = tempDir()
    const live = tempFileStorage(dir)
    const reader = fileStorage(dir, { readOnly: true })
    const writer = author()
    await live.add('doc', writer.type('x'))
    let stored = 1
    const writing = (async () => {
      for (; stored < 40; stored++) {
        await live.add('doc', writer.type('x'))
        if (stored % 3 === 0) await live.compact('doc')
      }
    })()
    while (stored < 40) {
      const before = stored
      expect((await storedText(reader)).length).toBeGreaterThanOrEqual(before)
      expect((await reader.verify('doc')).filter(({ code }) => code !== 'storage-torn')).toEqual([])
    }
    await writing
    expect(await reader.list()).toEqual(['doc'])
  })

  it('goes on without a torn last write, and changes nothing', async () => {
    const dir = tempDir()
    const writer = author()
    await tempFileStorage(dir).add('doc', writer.type('whole'))
    appendFileSync(join(dir, 'doc.ylog'), half(writer.type(' torn')))
    writeFileSync(join(dir, 'only.ylog'), half(author().type('torn')))
    const state = () => [readdirSync(dir), readFileSync(join(dir, 'doc.ylog'))]
    const before = state()
    const reader = fileStorage(dir, { readOnly: true })
    expect(await storedText(reader)).toBe('whole')
    expect(await storedText(reader, 'only')).toBe('')
    expect((await reader.stat('doc')).records).toBe(1)
    expect(textOf([{ bytes: await reader.diff('doc', Uint8Array.of(0)) }])).toBe('whole')
    expect(await reader.verify('doc')).toMatchObject([{ code: 'storage-torn' }])
    for (const change of [reader.delete('doc'), reader.repair('doc'), reader.compact('doc')]) {
      await expect(change).rejects.toMatchObject({ code: 'read-only' })
    }
    expect(() => openStored(reader)).toThrow('readOnly')
    expect(state()).toEqual(before)
  })

  it('refuses what is no store', async () => {
    const dir = tempDir()
    expect(await fileStorage(dir, { readOnly: true }).list()).toEqual([])
    writeFileSync(join(dir, 'notes.txt'), '')
    for (const path of [dir, join(dir, 'missing'), join(dir, 'notes.txt')]) {
      await expect(fileStorage(path, { readOnly: true }).list()).rejects.toThrow('is no store')
    }
    const db = new BetterSqlite(':memory:')
    await expect(sqliteStorage(db, { readOnly: true }).list()).rejects.toThrow('is no store')
    await sqliteStorage(db).add('doc', author().type('a'))
    expect(await storedText(sqliteStorage(db, { readOnly: true }))).toBe('a')
  })
})

describe('copying a document', () => {
  it('keeps its history, and leaves out a torn write', async () => {
    const dir = tempDir()
    const from = tempFileStorage(dir)
    const { stored } = openStored(from, 'doc', { keepsHistory: () => true })
    const writer = author()
    stored.write(writer.type('secret'))
    stored.write(writer.erase(0, 6))
    await stored.close()
    appendFileSync(join(dir, 'doc.ylog'), half(writer.type('torn')))
    const to = memoryStorage()
    expect(await to.copyFrom(from, 'unknown')).toBe(false)
    expect(await to.copyFrom(from, 'doc')).toBe(true)
    await to.compact('doc')
    expect(Buffer.from(await to.read('doc')).includes('secret')).toBe(true)
    expect(await storedText(to)).toBe('')
  })

  it('merges without repeating itself, or replaces even a damaged document', async () => {
    const dir = tempDir()
    const [from, to] = [memoryStorage(), tempFileStorage(dir)]
    await from.add('doc', author(1).type('a'))
    await to.add('doc', author(2).type('b'))
    for (let i = 0; i < 2; i++) await to.copyFrom(from, 'doc')
    expect([await storedText(to), (await to.stat('doc')).records]).toEqual(['ab', 2])
    truncateSync(join(dir, 'doc.ylog'), 3)
    await expect(from.copyFrom(to, 'doc')).rejects.toMatchObject({ code: 'storage-damaged' })
    await to.copyFrom(from, 'doc', { replace: true })
    expect(await storedText(to)).toBe('a')
  })
})
