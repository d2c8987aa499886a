import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { handleConnector, messageTransport, multiplex, webSocketConnector } from 'ysync-connector'
import { hocuspocusServer, providerSocket, VERSIONS } from '../support/hocuspocus.js'
import { client, DOC } from '../support/peers.js'

const reconnect = { minDelayMs: 10, maxDelayMs: 50 }

describe.each(VERSIONS)('our client on a Hocuspocus %i server', (version) => {
  async function start(hooks = {}) {
    // The servers log each hook that throws.
    const log = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const server = await hocuspocusServer(version, hooks)
    const shared = multiplex(webSocketConnector(server.url))
    const open = (docId = DOC, options = {}) => {
      const peer = client({}, docId)
      return { ...peer, connection: peer.connect(shared, { reconnect, ...options }) }
    }
    return { ...server, shared, open, log }
  }
  const onAuthenticate = async ({ token, connection, connectionConfig = connection }) => {
    if (token === 'reader') connectionConfig.readOnly = true
    else if (token !== 'writer') throw new Error('no')
  }

  it('syncs edits and presence with a stock provider', async () => {
    const { open, url } = await start()
    const [ours, theirs] = [open('é/ü %'), providerSocket(version, url)('é/ü %')]
    ours.type('ours')
    ours.awareness.setLocalState({ name: 'ours' })
    theirs.provider.awareness.setLocalState({ name: 'theirs' })
    await expect.poll(theirs.read).toBe('ours')
    theirs.type(' theirs')
    await expect.poll(ours.read).toBe('ours theirs')
    await expect.poll(ours.names).toEqual(['ours', 'theirs'])
    await expect
      .poll(() => theirs.provider.awareness.getStates().get(ours.doc.clientID))
      .toEqual({ name: 'ours' })
  })

  it('carries several documents on one socket, and redials once for all', async () => {
    const { open, read, sockets, dropAll } = await start()
    const names = ['a', 'b', 'c']
    const peers = names.map((name) => open(name))
    const write = (words) => Promise.all(peers.map((peer) => (peer.type(words), peer.connection.flush())))
    expect(await write('1')).toEqual(['received', 'received', 'received'])
    expect([names.map(read), sockets.length]).toEqual([['1', '1', '1'], 1])
    dropAll()
    await write('2')
    expect([names.map(read), sockets.length]).toEqual([['12', '12', '12'], 2])
  })

  it('is refused for one document, and keeps the other', async () => {
    const { open, read } = await start({ onAuthenticate })
    const [good, bad] = [open('good', { token: 'writer' }), open('bad', { token: 'wrong' })]
    await expect(bad.connection.whenSynced()).rejects.toMatchObject({
      code: 'unauthorized',
      retryable: false,
    })
    good.type('x')
    await good.connection.flush()
    expect(read('good')).toBe('x')
    await open('bad', { token: 'writer' }).connection.whenSynced()
  })

  it('learns that it may only read, and that its edit was refused', async () => {
    const { open, read } = await start({ onAuthenticate })
    const { connection, type } = open(DOC, { token: 'reader' })
    await connection.whenSynced()
    expect(connection.access).toBe('read')
    type('x')
    await expect(connection.flush()).rejects.toMatchObject({ code: 'read-only' })
    expect(read(DOC)).toBe('')
  })

  it('shows the server its hello neither as a token nor as an error', async () => {
    const seen = vi.fn(onAuthenticate)
    const { open, log } = await start({ onAuthenticate: seen, onTokenSync: seen })
    const [good, bad] = [open('good', { token: 'writer' }), open('bad', { token: 'wrong' })]
    await bad.connection.closed
    good.type('x')
    await good.connection.flush()
    expect(seen.mock.calls.map(([{ token }]) => token)).toEqual(['writer', 'wrong'])
    expect(log.mock.calls.flat().join()).not.toMatch(/authentication message|Unable to handle/)
  })

  it('exchanges stateless messages', async () => {
    const { open } = await start({ onStateless: async (it) => it.connection.sendStateless(`${it.payload}!`) })
    const { connection } = open()
    await connection.whenSynced()
    const reply = new Promise((resolve) => connection.once('stateless', resolve))
    expect(connection.sendStateless('hi')).toBe(true)
    expect(await reply).toBe('hi!')
  })

  it('closes one document, and the socket after the last', async () => {
    const { open, hocuspocus, sockets } = await start()
    const [a, b] = [open('a'), open('b')]
    await Promise.all([a.connection.whenSynced(), b.connection.whenSynced()])
    a.connection.close()
    await expect.poll(() => [...hocuspocus.documents.keys()]).toEqual(['b'])
    b.type('x')
    await b.connection.flush()
    b.connection.close()
    await expect.poll(() => sockets.map(({ destroyed }) => destroyed)).toEqual([true])
  })

  it.each([
    ['alone', []],
    ['beside another', ['other']],
  ])('closes and reopens a document in one tick, %s', async (_, others) => {
    const { open, shared, read } = await start()
    const peer = open()
    await Promise.all([peer, ...others.map((name) => open(name))].map((it) => it.connection.whenSynced()))
    peer.connection.close()
    const again = peer.connect(shared, { reconnect })
    peer.type('back')
    await again.flush()
    expect([read(DOC), peer.codes()]).toEqual(['back', []])
  })

  it('comes back after the server closes its document', async () => {
    const { open, hocuspocus, read } = await start()
    const { connection, type } = open()
    await connection.whenSynced()
    hocuspocus.closeConnections(DOC)
    type('x')
    await connection.flush()
    expect(read(DOC)).toBe('x')
  })

  it('comes back after a failed load', async () => {
    const onLoadDocument = vi.fn().mockRejectedValueOnce(new Error('no database'))
    const { open } = await start({ onAuthenticate, onLoadDocument })
    await open(DOC, { token: 'writer' }).connection.whenSynced()
    expect(onLoadDocument).toHaveBeenCalledTimes(2)
  })

  // Version 2 cannot ask.
  if (version > 2) {
    it('renews its token when asked, and ends when the new one is refused', async () => {
      const renewed = []
      const onTokenSync = async ({ token }) => {
        if (renewed.push(token) > 1) throw new Error('no')
      }
      const { open, hocuspocus } = await start({ onTokenSync })
      let count = 0
      const { connection } = open(DOC, { token: async () => `token-${++count}` })
      await connection.whenSynced()
      const [remote] = hocuspocus.documents.get(DOC).getConnections()
      remote.requestToken()
      await expect.poll(() => renewed).toEqual(['token-2'])
      expect(connection.synced).toBe(true)
      remote.requestToken()
      expect(await connection.closed).toMatchObject({ code: 'unauthorized' })
    })
  }
})

describe('a Hocuspocus 4 server never has to cut the socket', () => {
  /** One document is synced; `hook` holds every other until `release()`. */
  async function start(hook: string, hooks = {}) {
    const [warn, error] = ['warn', 'error'].map((name) =>
      vi.spyOn(console, name).mockImplementation(() => {}),
    )
    onTestFinished(() => [warn, error].forEach((spy) => spy.mockRestore()))
    let release: () => void
    const released = new Promise<void>((resolve) => (release = resolve))
    const hold = async ({ documentName }) => void (documentName === DOC || (await released))
    const server = await hocuspocusServer(4, { [hook]: hold, ...hooks })
    const shared = multiplex(webSocketConnector(server.url))
    const peer = client()
    const first = peer.connect(shared)
    await first.whenSynced()
    const statuses = []
    first.on('status', (status) => statuses.push(status))
    const open = (count: number, options = {}, factory = shared) =>
      Array.from({ length: count }, (_, n) => handleConnector(peer.ctx, `doc-${n}`, factory, options))
    /** The server has read all that was sent before. */
    const roundTrip = () => (peer.type('x'), first.flush())
    return { ...server, peer, open, release, roundTrip, trouble: () => [...warn.mock.calls, ...statuses] }
  }

  it.each(['onAuthenticate', 'onLoadDocument'])('when 400 documents wait for %s', async (hook) => {
    const { open, release, roundTrip, trouble, sockets } = await start(hook)
    const connections = open(400)
    for (let count = 0; count < 10; count++) await roundTrip()
    release()
    await Promise.all(connections.map((connection) => connection.whenSynced()))
    expect([trouble(), sockets.length]).toEqual([[], 1])
  })

  it('when documents that wait get many edits, and large ones', async () => {
    const { open, peer, release, roundTrip, trouble, read } = await start('onLoadDocument')
    const connections = open(40)
    const texts = connections.map(({ docId }) => peer.ctx.open(docId).doc.getText('body'))
    for (let count = 0; count < 40; count++) {
      await roundTrip()
      for (const text of texts) text.insert(0, 'x')
      if (count === 1) texts[0].insert(0, 'y'.repeat(6_000_000))
    }
    release()
    await Promise.all(connections.map((connection) => connection.flush()))
    expect([trouble(), read('doc-0').length, read('doc-39').length]).toEqual([[], 6_000_040, 40])
  })

  it('when it refuses 300 documents, whose later frames it then keeps', async () => {
    const onAuthenticate = async ({ token }) => token && Promise.reject(new Error())
    const { open, roundTrip, trouble, url } = await start('onAuthenticate', { onAuthenticate })
    // Each token arrives alone, so that the frames behind it come after the refusal.
    const slowly = multiplex(
      Object.assign(
        async (request) => {
          const socket = await webSocketConnector(url)(request)
          return messageTransport((receive, end) => {
            void (async () => {
              for await (const frame of socket.remoteReceiver) await receive(frame)
            })().then(end)
            return {
              send: (frame) => socket.localSender.send(frame).then(() => new Promise(setImmediate)),
              close: () => socket.localSender.close(),
            }
          })
        },
        { reconnect: true },
      ),
    )
    const reasons = await Promise.all(open(300, { token: 'wrong' }, slowly).map(({ closed }) => closed))
    await roundTrip()
    expect([trouble(), new Set(reasons.map(({ code }) => code))]).toEqual([[], new Set(['unauthorized'])])
  })
})
