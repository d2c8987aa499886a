import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { DOC, ofType } from '../support/peers.js'
import { bare, docWith, ours, PROTOCOLS, sample, started, STEP_1 } from './helpers.js'

const EMPTY = Uint8Array.of(0, 0)

async function relay() {
  const base = await started({
    mode: 'relay',
    limits: { timeoutMs: 15_000 },
    authorize: ({ token }) => (token === 'reader' ? 'read' : 'write'),
  })
  const { url, server } = base
  const join = async (words = '', options = {}) => {
    const peer = ours(url, options)
    peer.type(words)
    await peer.connection.flush()
    await peer.connection.whenSynced()
    return peer
  }
  /** A client that completes its handshake, and answers no later question. */
  const joinMute = async (token = '') => {
    const peer = await bare(`${url}/${DOC}?token=${token}`)
    peer.send(STEP_1, { type: 'step2', update: EMPTY })
    await expect.poll(() => peer.types().includes('step2') && server.connections().at(-1)?.synced).toBe(true)
    return { ...peer, questions: () => ofType(peer.messages(), 'step1').length - 1 }
  }
  return { ...base, join, joinMute }
}

test('a relay keeps nothing once its clients have left', async () => {
  const { server, join } = await relay()
  const first = await join('gone')
  first.connection.close()
  await expect.poll(() => sample(server.metrics(), 'documents')).toBe(0)
  expect([(await join()).read(), await server.context.list()]).toEqual(['', []])
  expect(() => server.context.open(DOC)).toThrow('A relay keeps no document')
})

test.each(PROTOCOLS)('a %s newcomer has the content by the time it is synced', async (protocol) => {
  const { join } = await relay()
  await join('hello', { protocol })
  expect((await join('', { protocol })).read()).toBe('hello')
})

test('answering for a newcomer does not make a client upload its document again', async () => {
  const { join, server } = await relay()
  const first = await join('x'.repeat(10_000))
  first.type('?')
  await first.connection.flush()
  await join()
  first.type('!')
  await first.connection.flush()
  expect(sample(server.metrics(), 'change_bytes_total')).toBeLessThan(11_000)
})

test('the next peer is asked when the first leaves', async () => {
  const { join, joinMute, url } = await relay()
  const mute = await joinMute()
  await join('hello')
  const newcomer = ours(url)
  await expect.poll(mute.questions).toBe(2)
  mute.socket.terminate()
  await newcomer.connection.whenSynced()
  expect(newcomer.read()).toBe('hello')
})

test('a silent peer keeps nobody from syncing, and its late answer still arrives', async () => {
  const { join, joinMute } = await relay()
  const mute = await joinMute()
  const newcomer = await join()
  mute.send({ type: 'step2', update: Y.encodeStateAsUpdate(docWith('late')) })
  await expect.poll(newcomer.read).toBe('late')
})

test('a reader is never asked, and what it sends reaches nobody', async () => {
  const { join, joinMute } = await relay()
  const reader = await joinMute('reader')
  const writer = await join('real')
  const update = Y.encodeStateAsUpdate(docWith('forged'))
  reader.send({ type: 'step2', update }, { type: 'update', update })
  reader.send({ type: 'presence', entries: [{ clientId: 1, clock: 1, state: '{"name":"reader"}' }] })
  await expect.poll(writer.names).toEqual(['reader'])
  await expect.poll(reader.types).toContain('denied')
  expect([writer.read(), reader.questions()]).toEqual(['real', 0])
})

test.each(['update', 'step2'] as const)(
  'a damaged %s ends its sender, and is passed to nobody',
  async (type) => {
    const { joinMute, url } = await relay()
    const mute = await joinMute()
    const other = ours(url)
    await expect.poll(mute.questions).toBe(1)
    mute.send({ type, update: Y.encodeStateAsUpdate(docWith('hello')).slice(0, -4) })
    expect(await mute.closed).toEqual([4400, 'invalid-update'])
    await other.connection.whenSynced()
    expect([other.read(), other.codes()]).toEqual(['', []])
  },
)
