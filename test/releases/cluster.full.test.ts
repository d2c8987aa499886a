import pg from 'pg'
import { expect, it, onTestFinished } from 'vitest'
import { describeWithServices, freshName, redisClient } from '../support/cluster.js'
import { richTyping } from '../support/content.js'
import { converged, describeBothWays, DOC, peerOf, repeat, serverOf, type Version } from './versions.js'

describeWithServices('a cluster that is half upgraded', (services) => {
  describeBothWays('the first server', (first, second) => {
    function cluster() {
      const name = freshName()
      const pool = new pg.Pool({ connectionString: services.postgres.url })
      onTestFinished(() => pool.end())
      const storageOf = ({ api }: Version) => api.postgresStorage(pool, { tablePrefix: name })
      async function start(version: Version) {
        const { api } = version
        const started = await serverOf(version, {
          storage: storageOf(version),
          cluster: api.redisConnector(redisClient(services), { prefix: name }),
          authorize: ({ token }) => ({ access: 'write', identity: token }),
        })
        await expect.poll(() => started.server.health().cluster).toBe('ok')
        async function visit(token?: string) {
          const peer = peerOf(version)
          const connection = peer.connect(api.webSocketConnector(started.url), { token })
          await connection.whenSynced()
          return { ...peer, connection }
        }
        async function glance() {
          const { connection, read } = await visit()
          connection.close()
          return read()
        }
        return { ...started, visit, glance }
      }
      const { store } = storageOf(first)
      const chunkIds = async () => (await store.chunks(DOC)).map(({ id }) => id)

      /** Edits through one server until the oldest chunk in the store has been compacted away. */
      async function editUntilCompacted({ doc, connection }) {
        const type = richTyping(doc, doc.clientID)
        const edit = async () => {
          repeat(20, type)
          // Bulk that is overwritten, and so brings compaction on without making the document large.
          doc.getMap('shapes').set('photo', `${doc.clientID}`.padEnd(100_000, 'x'))
          expect(await connection.flush()).toBe('stored')
        }
        await edit()
        const [oldest] = await chunkIds()
        for (let edits = 0; (await chunkIds()).includes(oldest); edits++) {
          expect(edits, 'edits without a compaction').toBeLessThan(500)
          await edit()
        }
        await edit()
      }
      return { start, editUntilCompacted }
    }

    it('passes edits, presence, stateless messages and withdrawals across', async () => {
      const { start } = cluster()
      const [one, two] = [await start(first), await start(second)]
      const [ann, bob] = [await one.visit('ann'), await two.visit('bob')]
      for (const [seed, { doc, awareness }] of [ann, bob].entries()) {
        repeat(200, richTyping(doc, seed))
        awareness.setLocalStateField('name', ['Ann', 'Bob'][seed])
      }
      await converged(ann.doc, bob.doc)
      expect(await Promise.all([ann.connection.flush(), bob.connection.flush()])).toEqual([
        'stored',
        'stored',
      ])
      await expect.poll(() => [ann.names(), bob.names()]).toEqual(Array(2).fill(['Ann', 'Bob']))

      const heard = new Promise((resolve) => bob.connection.once('stateless', resolve))
      one.server.broadcastStateless(DOC, 'hello')
      expect(await heard).toBe('hello')

      one.server.setAccess({ identity: 'bob' }, 'deny')
      expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
      await expect.poll(ann.names).toEqual(['Ann'])
      expect([...one.errors, ...two.errors]).toEqual([])
    })

    it('takes turns: each server loads what the other compacted, and compacts it again', async () => {
      const { start, editUntilCompacted } = cluster()
      let previous
      for (const version of [first, second, first, second]) {
        // Only one server runs, so the store is its only source and it is the one that compacts.
        const { server, visit, errors } = await start(version)
        const writer = await visit()
        if (previous) expect(writer.read()).toBe(previous)
        await editUntilCompacted(writer)
        previous = writer.read()
        writer.connection.close()
        await server.close()
        expect(errors).toEqual([])
      }
    })

    it('goes on while both hold the document and each compacts under the other', async () => {
      const { start, editUntilCompacted } = cluster()
      const servers = [await start(first), await start(second)]
      const writers = [await servers[0].visit(), await servers[1].visit()]
      for (const writer of [...writers, ...writers]) await editUntilCompacted(writer)
      await Promise.all(writers.map(editUntilCompacted))
      const content = await converged(...writers.map(({ doc }) => doc))
      for (const { glance } of servers) expect(await glance()).toBe(content)

      for (const { connection } of writers) connection.close()
      for (const { server } of servers) await server.close()
      expect(servers.flatMap(({ errors }) => errors)).toEqual([])
      for (const version of [first, second]) {
        const { server, glance } = await start(version)
        expect(await glance()).toBe(content)
        await server.close()
      }
    })
  })
})
