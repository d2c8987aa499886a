import { expect, onTestFinished, test, vi } from 'vitest'
import { broadcastChannelConnector } from 'ysync-connector'
import { decode } from '../../src/protocol/codec.js'
import { client, join, server } from '../support/peers.js'
import { runScript } from '../support/script.js'

function tab(name: string, docId?: string) {
  const peer = client({}, docId)
  return { ...peer, connection: peer.connect(broadcastChannelConnector(name)) }
}

test('any number of tabs share edits and presence, and a late one catches up', async () => {
  const tabs = [tab('share'), tab('share'), tab('share')]
  tabs.forEach(({ type, awareness }, index) => {
    type('x')
    awareness.setLocalState({ name: `${index}` })
  })
  await Promise.all(tabs.map(({ connection }) => connection.flush()))
  for (const { read, names } of [...tabs, tab('share')]) {
    await expect.poll(() => [read(), names()]).toEqual(['xxx', ['0', '1', '2']])
  }
})

test('a lone tab is synced, and has posted its edit by the time flush() resolves', async () => {
  const post = vi.spyOn(BroadcastChannel.prototype, 'postMessage')
  onTestFinished(() => post.mockRestore())
  const { connection, type } = tab('alone')
  await connection.whenSynced()
  for (const words of ['a', 'b']) {
    post.mockClear()
    type(words)
    expect(await connection.flush()).toBe('received')
    expect(post.mock.calls.map(([frame]) => decode(frame as Uint8Array)[0]!.type)).toContain('update')
  }
})

test('names and documents are kept apart, however they are spelt', async () => {
  const [writer, reader] = [tab('a/b', 'c'), tab('a/b', 'c')]
  const strangers = [tab('a', 'b/c'), tab('a/b', 'd'), tab('z', 'c')]
  writer.type('ours')
  await expect.poll(reader.read).toBe('ours')
  reader.type('!')
  await expect.poll(writer.read).toBe('ours!')
  expect(strangers.map(({ read }) => read())).toEqual(['', '', ''])
})

test('a tab that closes delivers its last edit and takes its cursor', async () => {
  const [ann, bob] = [tab('leave'), tab('leave')]
  ann.awareness.setLocalState({ name: 'ann' })
  await expect.poll(bob.names).toEqual(['ann'])
  ann.type('bye')
  ann.connection.close()
  await expect.poll(() => [bob.read(), bob.names()]).toEqual(['bye', []])
})

test('a tab that knows it is read-only posts no edits for a writable one to upload', async () => {
  const [hub, viewer, writer] = [server(), tab('mixed'), tab('mixed')]
  await join(viewer, hub, {}, { peerAccess: 'read' })[0].whenSynced()
  const [upload] = join(writer, hub)
  viewer.type('not allowed')
  viewer.awareness.setLocalState({ name: 'viewer' })
  const heard = new Promise((resolve) => writer.connection.once('stateless', resolve))
  await expect.poll(writer.names).toEqual(['viewer'])
  viewer.connection.sendStateless('after the edit')
  await heard
  await upload.flush()
  expect([writer.read(), await hub.ctx.list()]).toEqual(['', []])
})

test('a platform without BroadcastChannel gives one final error', async () => {
  vi.stubGlobal('BroadcastChannel', undefined)
  onTestFinished(() => void vi.unstubAllGlobals())
  expect(await tab('none').connection.closed).toMatchObject({ code: 'transport-failed', retryable: false })
})

test('a process exits once its connection is closed', async () => {
  const output = await runScript(`
    const connection = ysync.handleConnector(ysync.createContext(), 'notes', ysync.broadcastChannelConnector())
    await connection.whenSynced()
    connection.close()
    console.log(connection.status)`)
  expect(output).toBe('closed')
})
