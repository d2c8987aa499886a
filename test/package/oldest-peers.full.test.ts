import { readFileSync } from 'node:fs'
import { cp, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { LeveldbPersistence } from 'y-leveldb'
import { beforeAll, expect, it, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { runCli } from '../support/cli.js'
import { contentOf, page } from '../support/content.js'
import { packedProject, root, run } from '../support/packed.js'
import { describeWithPostgres, startPostgres } from '../support/postgres.js'
import { describeWithRedis, startRedis } from '../support/redis.js'

const { peerDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
// better-sqlite3 is left out, as an old one would have to be compiled on every run.
const oldest = Object.entries<string>(peerDependencies)
  .filter(([name]) => name !== 'better-sqlite3')
  .map(([name, range]) => `${name}@${/\d+\.\d+\.\d+/.exec(range)[0]}`)

describeWithRedis('with the oldest version in each peer range', () => {
  let project
  beforeAll(async () => {
    project = await packedProject()
    await run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...oldest], project)
    for (const name of ['use.cjs', 'oldest-peers.mjs'])
      await cp(join(root, 'test/package', name), join(project, name))
    return () => rm(project, { recursive: true })
  }, 600_000)

  it.each(['import', 'require'])('every entry loads through %s, and syncs', async (how) => {
    expect(await run(process.execPath, ['use.cjs', how], project)).toEqual({ stdout: 'hello\n', stderr: '' })
  })

  it("the command imports y-leveldb's folder", async () => {
    const doc = page(500)
    const source = new LeveldbPersistence(join(project, 'level'))
    await source.storeUpdate('notes', Y.encodeStateAsUpdate(doc))
    await source.destroy()
    const options = { main: join(project, 'node_modules/.bin/ysync-connector'), cwd: project }
    expect(await runCli(['import', 'level', '--persistence', 'data'], options)).toMatchObject({ code: 0 })
    const { bytes } = await runCli(['export', 'notes', '--persistence', 'data'], options)
    const copy = new Y.Doc()
    Y.applyUpdate(copy, bytes)
    expect(contentOf(copy)).toBe(contentOf(doc))
  })

  describeWithPostgres('a cluster', () => {
    it('takes tokens, stores an edit and passes it on', async () => {
      // With a password, since ioredis before 5.4.2 then times out a healthy connection.
      const [redis, postgres] = await Promise.all([startRedis({ password: 'secret' }), startPostgres()])
      onTestFinished(async () => void (await Promise.all([redis.stop(), postgres.stop()])))
      const output = await run(process.execPath, ['oldest-peers.mjs', redis.url, postgres.url], project)
      expect(output).toEqual({ stdout: 'hello\n', stderr: '' })
    })
  })
})
