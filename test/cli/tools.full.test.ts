import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { withProgress } from '../../src/cli/tools/progress.js'
import { runCli } from '../support/cli.js'
import { expectRefusal, fileWith, fingerprint, folderWith, tempDir, textOf, textsIn } from './helpers.js'

const on = (store: string, ...args: string[]) => runCli(args, { env: { YPERSISTENCE: store } })

function flipBit(dir: string, docId: string) {
  const path = join(dir, `${docId}.ylog`)
  const bytes = readFileSync(path)
  bytes[bytes.indexOf('precious')] ^= 1
  writeFileSync(path, bytes)
}

describe('list', () => {
  it('prints one id on each line, and sizes with --json', async () => {
    const dir = await folderWith({ b: '1', 'a é': '2', 'c\nd': '3' })
    expect(await on(dir, 'list')).toMatchObject({ code: 0, stdout: 'a é\nb\n"c\\nd"\n', stderr: '' })
    const [, second] = (await on(dir, 'list', '--json')).stdout.split('\n')
    const sizeBytes = readFileSync(join(dir, 'b.ylog')).length
    expect(JSON.parse(second)).toEqual({ docId: 'b', sizeBytes, records: 1 })
  })

  it('needs a store, and creates none for a mistyped path', async () => {
    expectRefusal(await runCli(['list']), /--persistence/)
    const typo = join(tempDir(), 'typo')
    expectRefusal(await on(typo, 'list'), /Cannot find the folder/)
    expect(existsSync(typo)).toBe(false)
  })
})

describe('verify', () => {
  it('finds a flipped bit and changes nothing, until --repair puts it right', async () => {
    const dir = await folderWith({ a: 'precious', b: 'fine' })
    flipBit(dir, 'a')
    const before = fingerprint(dir)
    const found = await on(dir, 'verify')
    expect(found.stdout).toMatch(/Damage in document "a".*\n.*1 sound, 1 damaged/)
    expect([found.code, fingerprint(dir)]).toEqual([1, before])
    expect((await on(dir, 'verify', 'b')).code).toBe(0)

    const repaired = await on(dir, 'verify', '--repair')
    expect(repaired.stdout).toMatch(/Repaired "a": corrected 1 bit, dropped 0 bytes/)
    expect([repaired.code, await textsIn(dir)]).toEqual([0, { a: 'precious', b: 'fine' }])
  })

  it('does not call an unknown document sound', async () => {
    expectRefusal(await on(await folderWith({ a: '1' }), 'verify', 'b'), /No document "b"/)
  })
})

describe('export', () => {
  it('writes one document to a new file or to standard output', async () => {
    const dir = await folderWith({ a: 'hello' })
    const out = join(tempDir(), 'new', 'a.bin')
    await on(dir, 'export', 'a', '--out', out)
    expect(textOf(readFileSync(out))).toBe('hello')
    expect((await on(dir, 'export', 'a')).bytes).toEqual(readFileSync(out))
    expectRefusal(await on(dir, 'export', 'b'), /No document "b"/)
  })

  it('overwrites nothing', async () => {
    const dir = await folderWith({ a: 'hello' })
    const out = fileWith('a.yjs', 'mine')
    expectRefusal(await on(dir, 'export', 'a', '--out', out), /exists already/)
    expectRefusal(await on(dir, 'export', '--out', join(out, '..')), /exists already/)
    expect(readFileSync(out, 'utf8')).toBe('mine')
  })

  it('carries every document, whatever its id, through SQLite and back', async () => {
    const ids = ['a', 'A', '../up', '100%20', 'con', 'a.b', '', '長'.repeat(200)]
    const texts = Object.fromEntries(ids.map((id, index) => [id, `text ${index}`]))
    const [first, second, end] = [tempDir(), tempDir(), tempDir()]
    const database = `sqlite:${join(tempDir(), 'y.db')}`
    await on(await folderWith(texts), 'export', '--out', first)
    await on(database, 'import', first)
    await on(database, 'export', '--out', second)
    expect(await on(end, 'import', second)).toMatchObject({ code: 0, stderr: '' })
    expect(await textsIn(end)).toEqual(texts)
  })

  it('goes on past a damaged document, and fails', async () => {
    const dir = await folderWith({ a: 'precious', b: 'fine' })
    flipBit(dir, 'a')
    const out = tempDir()
    const { code, stdout, stderr } = await on(dir, 'export', '--out', out)
    expect(stderr + stdout).toMatch(/Damage in document "a".*\nExported 1 document .*; 1 failed/)
    expect([code, textOf(readFileSync(join(out, 'b.yjs')))]).toEqual([1, 'fine'])
  })
})

it('shows progress every two seconds of a long run', async () => {
  vi.useFakeTimers({ toFake: ['performance'] })
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks())
  for await (const ms of withProgress('Importing', [1000, 1000, 500, 1500, 1])) vi.advanceTimersByTime(ms)
  expect(write.mock.calls.flat()).toEqual(['Importing: 2 of 5 documents\n', 'Importing: 4 of 5 documents\n'])
})
