import { describe, expect, it } from 'vitest'
import { multiplex, SyncError, webSocketConnector } from 'ysync-connector'
import { controlled, storedText } from '../storage/helpers.js'
import { multiplexServer, providerSocket, VERSIONS } from '../support/hocuspocus.js'
import { client, DOC, server } from '../support/peers.js'

describe.each(VERSIONS)('a Hocuspocus %i provider on acceptMultiplex', (version) => {
  async function start(decide?, options = {}) {
    const host = server(options)
    const listening = await multiplexServer(host, decide)
    const read = (docId = DOC) => host.ctx.open(docId).doc.getText('body').toJSON()
    return { ...host, ...listening, read, open: providerSocket(version, listening.url) }
  }

  it.each([undefined, 'secret'])('syncs with our client, with the token %s', async (token) => {
    const { open, url, asked } = await start()
    const theirs = open('é/ü %', { token })
    theirs.type('theirs')
    theirs.provider.awareness.setLocalState({ name: 'theirs' })
    await expect.poll(() => asked).toMatchObject([{ docId: 'é/ü %', token }])
    const ours = client({}, 'é/ü %')
    ours.connect(multiplex(webSocketConnector(url)))
    await expect.poll(() => [ours.read(), ours.names()]).toEqual(['theirs', ['theirs']])
    ours.type(' ours')
    await expect.poll(theirs.read).toBe('theirs ours')
  })

  it('keeps edits that overtake a slow token', async () => {
    const { open, sockets, asked, read } = await start()
    const first = open('first')
    await expect.poll(first.isSettled).toBe(true)
    let give
    const token = new Promise((resolve) => (give = resolve))
    open(DOC, { token: () => token }).type('early')
    first.type('x')
    await expect.poll(() => read('first')).toBe('x')
    give('late')
    await expect.poll(() => read()).toBe('early')
    expect([asked.map((it) => it.token), sockets.length]).toEqual([[undefined, 'late'], 1])
  })

  it('counts a change as unsynced until it is stored', async () => {
    const { storage, control } = controlled('append')
    const { open, accepted } = await start(undefined, { storage })
    const { provider, type, isSettled } = open(DOC)
    await expect.poll(isSettled).toBe(true)
    type('a')
    await expect.poll(isSettled).toBe(true)
    control.holding = true
    type('b')
    type('c')
    await expect.poll(() => control.held.length).toBe(1)
    // An ack sent early would arrive before this.
    accepted[0].sendStateless('marker')
    await new Promise((resolve) => provider.on('stateless', resolve))
    expect(provider.unsyncedChanges).toBe(2)
    control.release()
    await expect.poll(() => provider.unsyncedChanges).toBe(0)
    expect(await storedText(storage, DOC)).toBe('abc')
  })

  it('settles again after forceSync', async () => {
    const { provider, isSettled } = (await start()).open(DOC)
    await expect.poll(isSettled).toBe(true)
    provider.forceSync()
    expect(provider.unsyncedChanges).toBe(1)
    await expect.poll(isSettled).toBe(true)
  })

  it('is told that it may only read, and its edit arrives once it may write', async () => {
    const { open, accepted, read } = await start(() => ({ peerAccess: 'read' }))
    const { provider, type, isSettled } = open(DOC, { token: 'reader' })
    await expect.poll(isSettled).toBe(true)
    expect(provider.authorizedScope).toBe('readonly')
    type('x')
    const heard = new Promise((resolve) => accepted[0].once('stateless', resolve))
    provider.sendStateless('after the edit')
    await heard
    expect([read(), provider.unsyncedChanges]).toEqual(['', 1])
    accepted[0].peerAccess = 'write'
    await expect.poll(() => [read(), provider.authorizedScope]).toEqual(['x', 'read-write'])
  })

  it('is refused for one document, and keeps the other', async () => {
    const { open, read, asked } = await start(({ token }) => token === 'good' && {})
    const [good, bad] = [open('good', { token: 'good' }), open('bad', { token: 'bad' })]
    await expect.poll(() => bad.refusals).toEqual(['permission-denied'])
    bad.type('x')
    bad.provider.forceSync()
    good.type('y')
    await expect.poll(() => read('good')).toBe('y')
    expect([read('bad'), asked.length]).toEqual(['', 2])
  })

  it('exchanges stateless messages', async () => {
    const { open, accepted } = await start()
    const { provider, isSettled } = open(DOC)
    await expect.poll(isSettled).toBe(true)
    accepted[0].on('stateless', (payload) => accepted[0].sendStateless(`${payload}!`))
    const reply = new Promise((resolve) => provider.on('stateless', resolve))
    provider.sendStateless('hi')
    expect(await reply).toEqual({ payload: 'hi!' })
  })

  it('closes one document, and opens it again in the same tick', async () => {
    const { open, accepted, read, sockets } = await start()
    const [first, other] = [open(DOC), open('other')]
    await expect.poll(() => first.isSettled() && other.isSettled()).toBe(true)
    first.type('a')
    first.provider.destroy()
    const second = open(DOC)
    await expect.poll(second.read).toBe('a')
    second.type('b')
    await expect.poll(() => read()).toBe('ab')
    expect(accepted.map(({ status }) => status)).toEqual(['closed', 'synced', 'synced'])
    expect(sockets).toHaveLength(1)
  })

  it('is told when the server ends one document, in a way that it can read', async () => {
    const { open, accepted, read } = await start()
    const [ended, other] = [open(DOC, { token: 'k' }), open('other', { token: 'k' })]
    await expect.poll(() => ended.isSettled() && other.isSettled()).toBe(true)
    const closes = []
    ended.provider.on('close', ({ event }) => closes.push(event.reason))
    accepted[0].close(new SyncError('document-deleted', 'private detail'))
    await expect.poll(() => (version === 4 ? closes : ended.refusals)).toContain('document-deleted')
    other.type('x')
    await expect.poll(() => read('other')).toBe('x')
  })

  it.each([
    ['alone', []],
    ['beside another', ['other']],
  ])('comes back after a retryable end, %s', async (_, others) => {
    const { open, accepted, read, sockets } = await start()
    const peers = [DOC, ...others].map((name) => open(name))
    await expect.poll(() => peers.every(({ isSettled }) => isSettled())).toBe(true)
    accepted[0].close(new SyncError('shutting-down', 'Restarting'))
    peers[0].type('x')
    await expect.poll(() => read()).toBe('x')
    expect(sockets).toHaveLength(2)
  })

  it('comes back after a failed load', async () => {
    const { storage, control } = controlled('chunks')
    control.failing = true
    const { open, sockets } = await start(undefined, { storage })
    const { isSettled } = open(DOC)
    await expect.poll(() => sockets.length).toBeGreaterThan(1)
    control.failing = false
    await expect.poll(isSettled).toBe(true)
    expect(sockets.length).toBeLessThan(4)
  })

  // Version 2 ignores the request.
  if (version > 2) {
    it('sends a fresh token when asked', async () => {
      const { open, accepted } = await start()
      let count = 0
      await expect.poll(open(DOC, { token: () => `token-${++count}` }).isSettled).toBe(true)
      const token = new Promise((resolve) => accepted[0].once('token', resolve))
      expect(accepted[0].requestToken()).toBe(true)
      expect(await token).toBe('token-2')
    })
  }

  if (version === 4) {
    it('holds one document twice on a socket, by its session suffix', async () => {
      const { open, asked, sockets } = await start()
      const [one, other] = [0, 1].map(() => open(DOC, { sessionAwareness: true }))
      one.type('x')
      await expect.poll(other.read).toBe('x')
      expect([asked.map(({ docId }) => docId), sockets.length]).toEqual([[DOC, DOC], 1])
    })
  }
})
