import { describe, expect, it } from 'vitest'
import { medium } from '../history/helpers.js'
import { describeReleases, DOC, peerOf, serverOf } from './versions.js'

const ENDINGS = [
  ['delete', (server) => server.context.delete(DOC)],
  ['reset', (server) => server.reset(DOC)],
] as const

describeReleases((release, today) => {
  describe.each(['plain', 'multiplexed'])('its client, on a %s socket', (kind) => {
    it.each(ENDINGS)('is refused for good after a %s, and a new one is served', async (name, end) => {
      const { api } = release
      const { server, url } = await serverOf(today, { storage: today.api.memoryStorage() })
      const dial = () =>
        kind === 'plain' ? api.webSocketConnector(url) : api.multiplex(api.webSocketConnector(url))
      const ctx = api.createContext().on('error', () => {})
      const text = ctx.open(DOC).doc.getText('body')
      const connection = api.handleConnector(ctx, DOC, dial())
      text.insert(0, 'old')
      await connection.flush()
      await end(server)
      expect(await connection.closed).toMatchObject({ retryable: false })
      text.insert(0, 'stale ')
      expect(await api.handleConnector(ctx, DOC, dial()).closed).toMatchObject({ retryable: false })
      await ctx.close()

      const fresh = peerOf(release)
      await fresh.connect(dial()).whenSynced()
      expect(fresh.doc.getText('body').toJSON()).toBe(name === 'reset' ? 'old' : '')
    })
  })

  it('its server shares a cluster with one that keeps versions and has reset a document', async () => {
    const [cluster, { store }] = [medium(), today.api.memoryStorage()]
    const one = await serverOf(today, { cluster, storage: today.api.createStorage(store), versions: true })
    const two = await serverOf(release, { cluster, storage: release.api.createStorage(store) })
    const visit = async ({ url }, words) => {
      const peer = peerOf(release)
      const connection = peer.connect(release.api.webSocketConnector(url))
      await connection.whenSynced()
      const text = peer.doc.getText('body')
      text.insert(text.length, words)
      await connection.flush()
      return { connection, read: () => text.toJSON() }
    }
    ;(await visit(one, 'one')).connection.close()
    await one.server.reset(DOC)
    const { id } = await one.server.versions.save(DOC)
    const bob = await visit(two, ' two')
    expect(bob.read()).toBe('one two')
    await one.server.versions.restore(DOC, id)
    await expect.poll(bob.read).toBe('one')
    expect([...one.errors, ...two.errors]).toEqual([])
  })
})
