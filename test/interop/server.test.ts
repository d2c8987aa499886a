import { describe, expect, test } from 'vitest'
import { fileStorage } from 'ysync-connector/storage/file'
import type { ServerOptions } from 'ysync-connector/server'
import { docWith, ours, PROTOCOLS, started, stock, STOCK } from '../server/helpers.js'
import { tempDir } from '../storage/helpers.js'

const KINDS = [...STOCK, ...PROTOCOLS]
const wordsOf = (text: string) => text.split(';').filter(Boolean).sort()

function everyone(url: string, docId?: string) {
  return KINDS.map((kind) => {
    const peer =
      kind === 'plain' || kind === 'multiplexed'
        ? ours(url, { docId, protocol: kind })
        : stock(kind, url, { docId })
    peer.awareness.setLocalStateField('name', kind)
    return { ...peer, kind }
  })
}

async function expectAgreement(peers: ReturnType<typeof everyone>, rounds: string[]) {
  const words = rounds.flatMap((round) => KINDS.map((kind) => `${kind} ${round}`)).sort()
  await expect.poll(() => peers.map((peer) => wordsOf(peer.read()))).toEqual(peers.map(() => words))
  expect(new Set(peers.map((peer) => peer.read())).size).toBe(1)
}

describe.each(['stored', 'memory', 'relay'] as const)('every kind of client on one %s server', (mode) => {
  test('edits at once, sees the others, and converges, also across a restart', async () => {
    const dir = tempDir()
    const options = (): ServerOptions => (mode === 'stored' ? { storage: fileStorage(dir) } : { mode })
    const first = await started(options())
    const peers = everyone(first.url)
    const typeAll = (round: string) => peers.forEach((peer) => peer.type(`${peer.kind} ${round};`))
    const expectPresence = () =>
      expect.poll(() => peers.map((peer) => peer.names())).toEqual(peers.map(() => KINDS.toSorted()))

    typeAll('early')
    await expectAgreement(peers, ['early'])
    await expectPresence()
    typeAll('live')
    await expectAgreement(peers, ['early', 'live'])

    await first.server.close()
    typeAll('offline')
    const second = await started(options(), first.port)
    await expectAgreement(peers, ['early', 'live', 'offline'])
    // Stock clients take each other back only at a higher clock, which a move or a renewal brings.
    for (const peer of peers) peer.awareness.setLocalStateField('cursor', 1)
    await expectPresence()
    typeAll('again')
    await expectAgreement(peers, ['early', 'live', 'offline', 'again'])
    expect([...first.errors, ...second.errors]).toEqual([])

    await second.server.close()
    if (mode === 'stored') expect(await (await started(options())).read()).toBe(peers[0].read())
  })
})

test.each(['a b', 'é/ü', '100%', '50% é', '日本語', 'a', 'Yj'])(
  'all meet under the name %j',
  async (docId) => {
    const { url, server } = await started()
    const peers = everyone(url, docId)
    for (const peer of peers) peer.type(`${peer.kind} here;`)
    await expectAgreement(peers, ['here'])
    expect(await server.context.list()).toEqual([docId])
  },
)

describe.each(STOCK)('%s', (kind) => {
  test('reaches synced alone on a relay, and its offline edits meet a later client’s', async () => {
    const { url } = await started({ mode: 'relay' })
    const first = stock(kind, url, { doc: docWith('one;') })
    await expect.poll(first.isSynced).toBe(true)
    const second = stock(kind, url, { doc: docWith('two;') })
    await expect.poll(second.isSynced).toBe(true)
    await expect
      .poll(() => [first, second].map((peer) => wordsOf(peer.read())))
      .toEqual([
        ['one', 'two'],
        ['one', 'two'],
      ])
  })

  test('neither sends nor gets edits once its access is withdrawn', async () => {
    let isBanned = false
    const { url, server, read } = await started({
      authorize: ({ token }) => ({ access: token === 'bob' && isBanned ? 'deny' : 'write', identity: token }),
    })
    const [ada, bob] = [ours(url), stock(kind, url, { token: 'bob' })]
    await expect.poll(() => ada.connection.synced && bob.isSynced()).toBe(true)
    isBanned = true
    expect(server.setAccess({ identity: 'bob' }, 'deny')).toBe(1)
    bob.type('late')
    ada.type('secret')
    await ada.connection.flush()
    await expect.poll(() => !bob.isSynced() || bob.provider.isAuthenticated === false).toBe(true)
    expect([await read(), bob.read()]).toEqual(['secret', 'late'])
  })

  test('returns after its access has expired, and goes on', async () => {
    let expiresAt: Date | undefined
    let hasEnded = false
    const { url, server, read } = await started({
      authorize: () => ({
        access: 'write',
        expiresAt: hasEnded ? undefined : (expiresAt ??= new Date(Date.now() + 1000)),
      }),
    })
    const ended = new Promise((resolve) => server.once('disconnect', ({ reason }) => resolve(reason.code)))
    const peer = stock(kind, url, { token: 'same' })
    expect(await ended).toBe('access-expired')
    hasEnded = true
    peer.type('back')
    await expect.poll(read).toBe('back')
  })

  test('may write, read or do nothing, as its token says', async () => {
    const { url, read, server } = await started({ authorize: ({ token }) => token as 'write' })
    const writer = stock(kind, url, { token: 'write', doc: docWith('yes;') })
    const reader = stock(kind, url, { token: 'read' })
    const stranger = stock(kind, url, { token: 'deny', doc: docWith('never;') })
    await expect.poll(reader.read).toBe('yes;')
    reader.type('no;')
    reader.awareness.setLocalStateField('name', 'reader')
    await expect.poll(writer.names).toEqual(['reader'])
    await expect.poll(() => server.metrics()).toContain('reason="unauthorized"')
    expect([await read(), writer.read(), stranger.read()]).toEqual(['yes;', 'yes;', 'never;'])
  })
})

test.each(['Hocuspocus 3', 'Hocuspocus 4'])('%s renews its token before it expires', async (kind) => {
  const seen: unknown[] = []
  const { url, server } = await started({
    authorize: ({ token }) => ({
      access: 'write',
      expiresAt: new Date(Date.now() + (seen.push(token) === 1 ? 4000 : 1e6)),
    }),
  })
  let count = 0
  let connects = 0
  server.on('connect', () => connects++)
  stock(kind, url, { token: () => `token ${++count}` })
  await expect.poll(() => seen).toEqual(['token 1', 'token 2'])
  expect(connects).toBe(1)
})

test.each(STOCK.slice(2))('%s is served though its token comes after the server’s prompt', async (kind) => {
  const { url, read } = await started({ authorize: ({ token }) => (token === 'late' ? 'write' : 'deny') })
  const token = () => new Promise<string>((resolve) => setTimeout(resolve, 1500, 'late'))
  stock(kind, `${url}/collaboration`, { token, doc: docWith('hello') })
  await expect.poll(read).toBe('hello')
})

test.each(STOCK.slice(2))('%s sends and hears stateless messages', async (kind) => {
  const { url, server } = await started()
  server.on('stateless', ({ docId, payload }) => server.broadcastStateless(docId, payload.toUpperCase()))
  const heard: string[] = []
  const peer = stock(kind, url, { onStateless: ({ payload }) => heard.push(payload) })
  await expect.poll(peer.isSynced).toBe(true)
  peer.provider.sendStateless('ping')
  await expect.poll(() => heard).toEqual(['PING'])
})
