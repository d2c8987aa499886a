import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { webSocketConnector } from 'ysync-connector'
import { createServer } from 'ysync-connector/server'
import { openStore } from '../../src/cli/store.js'
import { storeAddress } from '../../src/cli/values.js'
import { SECRET } from '../jwt/issuer.js'
import { runCli } from '../support/cli.js'
import { client } from '../support/peers.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { docWith, editor, expectRefusal, folderWith, serving, tempDir, textOf, textsIn } from './helpers.js'

const OK = { code: 0, stderr: '' }
const newDatabase = () => `sqlite:${join(tempDir(), 'y.db')}`

async function on(store: string, ...args: string[]) {
  const result = await runCli(args, { env: { YPERSISTENCE: store } })
  expect(result.stdout + result.stderr).not.toMatch(/(\0|\\u0000)ysync-/)
  return result
}

async function ok(store: string, ...args: string[]) {
  const result = await on(store, ...args)
  expect(result).toMatchObject(OK)
  return result.stdout
}

async function backupOf(store: string) {
  const dir = join(tempDir(), 'backup')
  await ok(store, 'backup', dir)
  return dir
}

/** Runs server code on a store. */
async function inServer<T>(address: string, work: (server, storage) => Promise<T>, keep = 50) {
  const store = await openStore(storeAddress(address, 'store'), {
    readOnly: existsSync(`${address}/.backup.json`),
  })
  const server = createServer({ storage: store.storage, versions: { everyMs: Infinity, keep } })
  try {
    return await work(server, store.storage)
  } finally {
    await server.close()
    await store.close()
  }
}

async function type(server, docId: string, text: string) {
  const handle = server.context.open(docId)
  await handle.whenLoaded()
  const body = handle.doc.getText('body')
  body.insert(body.length, text)
  handle.close()
}

/** "notes" has two versions, and "gone" is deleted. Gives the copy of a client of each. */
function fill(store: string) {
  const [notes, gone] = [docWith('one'), docWith('secret')]
  return inServer(store, async (server, storage) => {
    await storage.add('notes', Y.encodeStateAsUpdate(notes))
    await storage.add('gone', Y.encodeStateAsUpdate(gone))
    const first = await server.versions.save('notes', { name: 'First "é"' })
    await type(server, 'notes', ' two')
    await server.versions.restore('notes', first.id, { identity: { user: 'ada' } })
    await server.versions.remove('notes', (await server.versions.list('notes'))[0].id)
    await type(server, 'notes', ' three')
    await server.versions.save('notes')
    await server.versions.save('gone')
    await server.context.delete('gone')
    return { notes, gone }
  })
}

const historyIn = (store: string, docId = 'notes') =>
  inServer(store, async ({ versions }) => {
    const all = []
    for (const version of await versions.list(docId)) {
      all.push({ ...version, text: textOf(await versions.read(docId, version.id)) })
    }
    return all
  })

const storedIn = (store: string) => inServer<string[]>(store, (_, storage) => storage.listAll())

/** How a server on the store answers a client that comes back with its copy and an edit. */
async function answerTo(copy: Y.Doc, store: string, docId: string) {
  const cli = await serving({ env: { YPERSISTENCE: store } })
  const peer = client({}, docId)
  peer.ctx.on('error', () => {})
  Y.applyUpdate(peer.doc, Y.encodeStateAsUpdate(copy))
  peer.type('!')
  const answer = await peer
    .connect(webSocketConnector(cli.url))
    .flush()
    .catch((error) => error.code)
  await cli.stop()
  return answer
}

function fileOf(dir: string, part: string) {
  return join(
    dir,
    readdirSync(dir).find((name) => name.includes(part) && name.endsWith('.ylog')),
  )
}

function damage(file: string) {
  const bytes = readFileSync(file)
  writeFileSync(file, bytes.fill(1, bytes.length - 20, bytes.length - 12))
}

function worksOn(newStore: () => Promise<string> | string) {
  it('deletes a document with its versions, until a restore brings both back', async () => {
    const store = await newStore()
    const { notes } = await fill(store)
    const [history, dir] = [await historyIn(store), await backupOf(store)]
    expect(history).toMatchObject([{ text: 'one three', editors: [{ user: 'ada' }] }, { text: 'one' }])

    expectRefusal(await on(store, 'delete', 'notes', 'gone'), /No document "gone"/)
    expect(await ok(store, 'delete', 'notes', 'notes')).toMatch(/^Deleted 1 document and 2 versions from/)
    expect(await storedIn(store)).toEqual(['gone\0ysync-lives', 'notes\0ysync-lives'])
    expect(await answerTo(notes, store, 'notes')).toBe('document-deleted')

    expect(await ok(store, 'restore', dir, 'notes')).toMatch(/^Restored 1 document and 2 versions to/)
    expect(await historyIn(store)).toEqual(history)
    expect(await answerTo(notes, store, 'notes')).toBe('stored')
  })

  it('carries versions and remembered deletions to another store', async () => {
    const [store, restored, imported] = [await newStore(), await newStore(), await newStore()]
    const { gone } = await fill(store)
    const dir = tempDir()
    const all = '1 document, 2 versions and 1 remembered deletion'
    expect(await ok(store, 'backup', dir)).toContain(all)
    expect(await ok(dir, 'verify')).toBe(`Verified ${all}: 2 sound.\n`)
    expect(await ok(restored, 'restore', dir)).toContain(all)
    expect(await ok(imported, 'import', store)).toContain(all)
    for (const other of [restored, imported]) {
      expect(await historyIn(other)).toEqual(await historyIn(store))
      expect(await answerTo(gone, other, 'gone')).toBe('document-deleted')
    }
  })

  it('is backed up and verified while versions come and go', async () => {
    const [store, dir] = [await newStore(), tempDir()]
    await fill(store)
    const churn = async (server) => {
      let isDone = false
      const tools = Promise.all([ok(store, 'backup', dir), ok(store, 'verify')]).finally(
        () => (isDone = true),
      )
      while (!isDone) await server.versions.save('notes').then(() => new Promise(setImmediate))
      await tools
    }
    await inServer(store, churn, 3)
    await ok(dir, 'verify')
    const contents = (await storedIn(dir)).filter((id) => id.includes('version-'))
    expect(await historyIn(dir)).toHaveLength(contents.length)
  })
}

async function deletesBesideAServer(YPERSISTENCE: string) {
  const user = await editor((await serving({ env: { YPERSISTENCE } })).url)
  user.ctx.on('error', () => {})
  user.type('a')
  await user.connection.flush()
  await ok(YPERSISTENCE, 'delete', 'notes')
  user.type('b')
  await expect(user.connection.flush()).rejects.toMatchObject({ code: 'document-deleted' })
  expect(await ok(YPERSISTENCE, 'list')).toBe('')
}

describe('a folder', () => worksOn(tempDir))

describe('SQLite', () => {
  worksOn(newDatabase)
  it('tells a running server of a delete', () => deletesBesideAServer(newDatabase()))
})

describeWithPostgres('PostgreSQL', () => {
  let postgres
  let databases = 0
  beforeAll(async () => void (postgres = await startPostgres()))
  afterAll(() => postgres.stop())

  async function newPostgres() {
    const [name, admin] = [`y${databases++}`, new pg.Client(postgres.url)]
    await admin.connect()
    await admin.query(`CREATE DATABASE ${name}`).finally(() => admin.end())
    return postgres.url.replace(/postgres$/, name)
  }

  worksOn(newPostgres)
  it('tells a running server of a delete', async () => deletesBesideAServer(await newPostgres()))
})

describe('delete', () => {
  it('makes no store, and leaves a backup and a folder in use alone', async () => {
    const [store, typo] = [await folderWith({ a: '1' }), join(tempDir(), 'typo')]
    expectRefusal(await on(store, 'delete'), /needs a document's id/)
    expectRefusal(await runCli(['delete', 'a']), /--persistence <store>, or --server/)
    for (const wrong of [typo, `sqlite:${typo}`]) expectRefusal(await on(wrong, 'delete', 'a'), /Cannot find/)
    expect(existsSync(typo)).toBe(false)
    expectRefusal(await on(await backupOf(store), 'delete', 'a'), /is a backup/)
    await serving({ env: { YPERSISTENCE: store } })
    expectRefusal(await on(store, 'delete', 'a'), /delete through it with --server/)
  })

  it('removes a damaged document, and versions that the list has lost', async () => {
    const store = tempDir()
    await fill(store)
    damage(join(store, 'notes.ylog'))
    rmSync(fileOf(store, 'versions'))
    await ok(store, 'delete', 'notes')
    expect((await storedIn(store)).filter((id) => !id.endsWith('lives'))).toEqual([])
  })
})

describe('delete --server', () => {
  it('ends the document for those who are there, and goes on past a missing one', async () => {
    const env = {
      YPERSISTENCE: await folderWith({ 'a/b c?': '1', hurt: '2', kept: '3' }),
      YSYNC_JWT_SECRET: SECRET,
    }
    damage(join(env.YPERSISTENCE, 'hurt.ylog'))
    const { url, httpUrl } = await serving({ env, args: ['--api'] })
    const token = (await runCli(['token', 'a/*'], { env })).stdout.trim()
    const user = await editor(url, 'a/b c?', { token })
    for (const args of [[], ['--token', token]]) {
      const { code, stderr } = await runCli(['delete', 'a/b c?', '--server', `${httpUrl}/api/`, ...args])
      expect([code, stderr]).toEqual([1, expect.stringContaining('manage right')])
    }
    expect(await runCli(['delete', 'typo', '..', 'a/b c?', 'hurt', '--server', url], { env })).toMatchObject({
      code: 1,
      stdout: `Deleted 2 documents from the server at ${httpUrl}; 2 failed.\n`,
      stderr: expect.stringMatching(
        /^Cannot delete "typo": There is no document.*\n.*no URL can name it.*\n$/,
      ),
    })
    await expect.poll(user.codes).toContain('document-deleted')
    expect(await ok(env.YPERSISTENCE, 'list')).toBe('kept\n')
  })

  it('does not call it done when the server has no API, or is down', async () => {
    const cli = await serving({ env: { YPERSISTENCE: await folderWith({ a: '1' }) } })
    const failure = (words: string) => ({ code: 1, stderr: expect.stringContaining(words) })
    expect(await runCli(['delete', 'a', '--server', cli.url])).toMatchObject(failure('--api'))
    await cli.stop()
    expect(await runCli(['delete', 'a', '--server', cli.url])).toMatchObject(failure('ECONNREFUSED'))
  })
})

describe('restore', () => {
  it('keeps later versions, unless it replaces, and never forgets an ending', async () => {
    const store = tempDir()
    await fill(store)
    const [history, dir] = [await historyIn(store), await backupOf(store)]
    const second = docWith('second life')
    await inServer(store, async (server, storage) => {
      await server.versions.remove('notes', history[1].id)
      await server.versions.save('notes', { name: 'Later' })
      await storage.add('gone', Y.encodeStateAsUpdate(second))
      await server.context.delete('gone')
    })
    await ok(store, 'restore', dir)
    expect(await historyIn(store)).toMatchObject([{ name: 'Later' }, ...history])
    damage(fileOf(store, 'versions'))
    await ok(store, 'restore', dir, '--replace')
    expect([await historyIn(store), await storedIn(store)]).toEqual([history, await storedIn(dir)])
    expect(await answerTo(second, store, 'gone')).toBe('document-deleted')
  })

  it('does not mix the lives before and after a reset', async () => {
    const store = tempDir()
    const { notes } = await fill(store)
    const before = await backupOf(store)
    const later = new Y.Doc()
    await inServer(store, async (server, storage) => {
      await server.reset('notes', docWith('new'))
      Y.applyUpdate(later, await storage.read('notes'))
    })
    const after = await backupOf(store)
    const refused = { code: 1, stderr: expect.stringMatching(/Cannot merge "notes".*--replace/) }
    expect(await on(store, 'restore', before)).toMatchObject(refused)
    expect(await textsIn(store)).toEqual({ notes: 'new' })

    await ok(store, 'restore', before, '--replace')
    expect(await textsIn(store)).toEqual({ notes: 'one three' })
    expect(await answerTo(later, store, 'notes')).toBe('document-reset')
    expect(await answerTo(notes, store, 'notes')).toBe('stored')
    expect(await on(store, 'import', after)).toMatchObject(refused)
  })

  it('through a server says what it cannot carry', async () => {
    const store = tempDir()
    await fill(store)
    const dir = await backupOf(store)
    const fresh = await on(
      '',
      'restore',
      dir,
      '--server',
      (await serving({ env: { YPERSISTENCE: tempDir() } })).url,
    )
    expect([fresh.code, fresh.stderr]).toEqual([
      0,
      expect.stringContaining('2 versions and 1 remembered deletion'),
    ])
    await ok(store, 'delete', 'notes')
    const { url } = await serving({ env: { YPERSISTENCE: store } })
    const { code, stderr } = await on('', 'restore', dir, 'notes', '--server', url)
    expect([code, stderr]).toEqual([1, expect.stringMatching(/"notes": it was deleted.*--persistence/)])
  })
})

describe('damage beside a document', () => {
  it('in one version costs only that version, and a backup mends it', async () => {
    const store = tempDir()
    await fill(store)
    const [history, dir] = [await historyIn(store), await backupOf(store)]
    const [kept, { id }] = history
    damage(fileOf(store, id))
    const found = await on(store, 'verify', 'notes')
    expect([found.code, found.stdout]).toEqual([
      1,
      expect.stringContaining(`version ${id} of document "notes"`),
    ])

    const [partial, fresh] = [tempDir(), tempDir()]
    expect((await on(store, 'backup', partial)).stdout).toMatch(/1 version .*; 1 failed/)
    expect((await on(partial, 'verify')).stderr).toMatch(
      /^Version \w+ of document "notes" could not be copied/,
    )
    await on(fresh, 'restore', partial)
    expect(await historyIn(fresh)).toEqual([kept])

    expect(await ok(store, 'verify', '--repair')).toMatch(/lost its content/)
    expect(await historyIn(store)).toEqual([kept])
    await ok(store, 'restore', dir)
    expect(await historyIn(store)).toEqual(history)
  })

  it('in the list of versions loses none of them', async () => {
    const store = tempDir()
    await fill(store)
    damage(fileOf(store, 'versions'))
    expect((await on(store, 'verify')).stdout).toMatch(/Damage in the versions of document "notes"/)
    await ok(store, 'verify', '--repair')
    const recovered = (await historyIn(store)).map(({ name, text }) => `${name}: ${text}`)
    expect(recovered.sort()).toEqual(['Recovered: one', 'Recovered: one three'])
    await ok(store, 'verify')
  })

  it('shows in a backup that has lost a file', async () => {
    const store = tempDir()
    await fill(store)
    const dir = await backupOf(store)
    rmSync(fileOf(dir, 'lives'))
    for (const { code, stderr } of [await on(dir, 'verify'), await on(tempDir(), 'restore', dir)]) {
      expect([code, stderr]).toEqual([
        1,
        expect.stringMatching(/earlier lives of document "gone" is missing/),
      ])
    }
  })
})

describe('export', () => {
  it('writes versions as plain files, which import brings back after a delete', async () => {
    const [store, out] = [tempDir(), tempDir()]
    const { notes } = await fill(store)
    const history = await historyIn(store)
    expect(await ok(store, 'export', '--out', out)).toMatch(/^Exported 1 document and 2 versions to/)
    expect(readdirSync(out).sort()).toEqual(['notes.yjs', 'notes.yjs.versions'])
    const read = (name: string) => readFileSync(join(out, 'notes.yjs.versions', name))
    const listed = JSON.parse(read('versions.json').toString())
    expect(
      listed.map((row) => ({ ...row, time: new Date(row.time), text: textOf(read(`${row.id}.yjs`)) })),
    ).toEqual(history)

    await ok(store, 'delete', 'notes')
    await ok(store, 'import', out)
    // Again, and as a shell's `*` would give it.
    await ok(store, 'import', ...readdirSync(out).map((name) => join(out, name)))
    expect([await historyIn(store), await textsIn(store)]).toEqual([history, { notes: 'one three' }])
    expect(await answerTo(notes, store, 'notes')).toBe('stored')
  })

  it('takes the versions of one document along, except to standard output', async () => {
    const [store, file] = [tempDir(), join(tempDir(), 'old.bin')]
    await fill(store)
    expect((await on(store, 'export', 'notes')).stderr).toMatch(/2 versions, which only --out/)
    await ok(store, 'export', 'notes', '--out', file)
    await ok(store, 'import', file, '--doc', 'copy')
    expect(await historyIn(store, 'copy')).toEqual(await historyIn(store))
    expectRefusal(await on(store, 'import', `${file}.versions`), /holds versions/)
    rmSync(file)
    expectRefusal(await on(store, 'export', 'notes', '--out', file), /versions" exists already/)
  })

  it('that has been spoilt is imported as far as it is sound', async () => {
    const [store, out] = [tempDir(), tempDir()]
    await fill(store)
    await ok(store, 'export', '--out', out)
    const [kept, lost] = await historyIn(store)
    const [first, second, folder] = [tempDir(), tempDir(), join(out, 'notes.yjs.versions')]
    writeFileSync(join(folder, `${lost.id}.yjs`), 'not Yjs')
    expect((await on(first, 'import', out)).stdout).toMatch(/1 document and 1 version .*; 1 failed/)
    expect(await historyIn(first)).toEqual([kept])
    writeFileSync(join(folder, 'versions.json'), JSON.stringify([{ ...kept, id: '../notes' }]))
    expect((await on(second, 'import', out)).stderr).toMatch(/imported without its versions.*versions.json/)
    expect(await storedIn(second)).toEqual(['notes'])
  })
})
