import { randomBytes } from 'node:crypto'
import { describe, expect, it, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import * as Y from 'yjs'
import { dragging, page, richTyping } from '../support/content.js'
import { converged, describeBothWays, DOC, peerOf, repeat, serverOf, type Version } from './versions.js'

describeBothWays('the server', (serving, dialling) => {
  const start = (options = {}) => serverOf(serving, { storage: serving.api.memoryStorage(), ...options })

  describe.each(['plain', 'multiplexed'])('on a %s socket', (kind) => {
    const dial = ({ api }: Version, url) =>
      kind === 'plain' ? api.webSocketConnector(url) : api.multiplex(api.webSocketConnector(url))

    async function visit(version: Version, url, options?) {
      const peer = peerOf(version)
      const connection = peer.connect(dial(version, url), options)
      await connection.whenSynced()
      return { ...peer, connection }
    }

    it.each(['stored', 'memory', 'relay'])(
      'passes edits and presence between both versions in %s mode',
      async (mode) => {
        const { url, errors } = await start({ mode, ...(mode !== 'stored' && { storage: undefined }) })
        const [ann, bob] = [await visit(dialling, url), await visit(serving, url)]
        for (const [seed, { doc, awareness }] of [ann, bob].entries()) {
          repeat(200, richTyping(doc, seed))
          dragging(doc, seed)(0)
          awareness.setLocalStateField('name', ['Ann', 'Bob'][seed])
        }
        await converged(ann.doc, bob.doc)
        expect(await ann.connection.flush()).toBe(mode === 'stored' ? 'stored' : 'received')
        await expect.poll(() => [ann.names(), bob.names()]).toEqual(Array(2).fill(['Ann', 'Bob']))
        await converged(ann.doc, (await visit(dialling, url)).doc)
        ann.connection.close()
        await expect.poll(bob.names).toEqual(['Bob'])
        expect(errors).toEqual([])
      },
    )

    it('takes a page and a large file from one client, and gives them to a newcomer', async () => {
      const { url, errors } = await start()
      const author = peerOf(dialling)
      const file = new Uint8Array(randomBytes(3_000_000))
      Y.applyUpdate(author.doc, Y.encodeStateAsUpdate(page()))
      author.doc.getMap('files').set('photo', file)
      const connection = author.connect(dial(dialling, url))
      expect(await connection.flush()).toBe('stored')
      connection.close()

      const newcomer = await visit(dialling, url)
      expect(newcomer.read()).toBe(author.read())
      expect(Buffer.compare(newcomer.doc.getMap<Uint8Array>('files').get('photo'), file)).toBe(0)
      expect(errors).toEqual([])
    })

    it('catches up both ways after a drop', async () => {
      const { server, url } = await start()
      const [ann, bob] = [await visit(dialling, url), await visit(dialling, url)]
      const edits = [richTyping(ann.doc, 1), richTyping(bob.doc, 2)]
      edits.forEach((edit) => repeat(50, edit))
      await converged(ann.doc, bob.doc)

      const dropped = Promise.all(
        [ann, bob].map(({ connection }) => new Promise((resolve) => connection.once('status', resolve))),
      )
      for (const connection of server.connections())
        connection.close(new serving.api.SyncError('disconnected', 'Dropped by the test'))
      expect(await dropped).toEqual(['offline', 'offline'])
      edits.forEach((edit) => repeat(50, edit))
      await converged(ann.doc, bob.doc)
      expect(await ann.connection.flush()).toBe('stored')
    })

    it('carries stateless messages both ways', async () => {
      const { server, url } = await start()
      server.on('stateless', ({ docId, payload }) => server.broadcastStateless(docId, `${payload} heard`))
      const { connection } = await visit(dialling, url)
      const answer = new Promise((resolve) => connection.once('stateless', resolve))
      connection.sendStateless('héllo 🌍')
      expect(await answer).toBe('héllo 🌍 heard')
    })

    it('grants, limits, refuses and withdraws access', async () => {
      const { server, url } = await start({ authorize: ({ token }) => ({ access: token, identity: token }) })
      const [writer, reader] = [
        await visit(dialling, url, { token: 'write' }),
        await visit(dialling, url, { token: 'read' }),
      ]
      await expect(visit(dialling, url, { token: 'deny' })).rejects.toMatchObject({ code: 'unauthorized' })
      repeat(20, richTyping(writer.doc))
      const content = await converged(writer.doc, reader.doc)
      expect(reader.connection.access).toBe('read')

      reader.connection.on('error', () => {})
      dragging(reader.doc)(0)
      await expect(reader.connection.flush()).rejects.toMatchObject({ code: 'read-only' })
      expect((await visit(dialling, url, { token: 'write' })).read()).toBe(content)

      server.setAccess({ identity: 'write' }, 'deny')
      expect(await writer.connection.closed).toMatchObject({ code: 'unauthorized' })
    })

    it('syncs a subdocument', async () => {
      const { url } = await start()
      const [ann, bob] = [await visit(dialling, url), await visit(serving, url)]
      const chapter = ann.doc.getMap<Y.Doc>('chapters').set('one', new Y.Doc())
      chapter.getText('body').insert(0, 'Once')
      await expect.poll(() => bob.doc.getMap('chapters').has('one')).toBe(true)
      const copy = bob.doc.getMap<Y.Doc>('chapters').get('one')
      copy.load()
      await expect.poll(() => copy.getText('body').toString()).toBe('Once')
    })
  })

  it('keeps many documents apart on one multiplexed socket', async () => {
    const { api } = dialling
    const { server, url } = await start()
    const socket = api.multiplex(api.webSocketConnector(url))
    const { ctx } = peerOf(dialling)
    const docIds = Array.from({ length: 10 }, (_, nth) => `doc-${nth}`)
    for (const docId of docIds) ctx.open(docId).doc.getText('body').insert(0, docId)
    await Promise.all(docIds.map((docId) => api.handleConnector(ctx, docId, socket).flush()))
    expect(server.metrics()).toMatch(/^ysync_sockets 1$/m)
    expect(docIds.map((docId) => server.context.open(docId).doc.getText('body').toString())).toEqual(docIds)
  })

  it("serves the other's y-websocket provider", async () => {
    const { url } = await start()
    const docs = [new Y.Doc(), new Y.Doc()]
    for (const [seed, doc] of docs.entries()) {
      repeat(50, richTyping(doc, seed))
      const provider = new dialling.api.WebsocketProvider(url, DOC, doc, {
        WebSocketPolyfill: WebSocket,
        disableBc: true,
      })
      onTestFinished(() => provider.destroy())
    }
    await converged(...docs)
  })
})
