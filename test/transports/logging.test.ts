import { expect, test } from 'vitest'
import { acceptMultiplex, memoryPipe, multiplex, SyncError, withLogging } from 'ysync-connector'
import { checkTransport } from 'ysync-connector/testing'
import { client, elapse, fakeTime, rawPeer } from '../support/peers.js'

function logged(source) {
  const lines: string[] = []
  return { lines, factory: withLogging(source, (line) => lines.push(line)) }
}

test('keeps the contract, and what the factory says of itself', async () => {
  await checkTransport(() => memoryPipe().map((end) => withLogging(end, () => {})))
  const traits = { reconnect: true, subdocs: true }
  expect({ ...withLogging(Object.assign(memoryPipe()[0], traits)) }).toEqual(traits)
})

test.each(['plain', 'multiplexed'])('shows the messages of a %s link, but no secret', async (kind) => {
  fakeTime()
  const [ann, hub, [left, right]] = [client(), client(), memoryPipe()]
  const { lines, factory } = logged(left)
  let remote
  if (kind === 'plain') remote = hub.connect(right)
  else acceptMultiplex(right, (incoming) => (remote = hub.connect(incoming.factory)))
  let count = 0
  const token = () => `secret/${++count}`
  const connection = ann.connect(kind === 'plain' ? factory : multiplex(factory), { token })
  await elapse()
  ann.type('secret text')
  ann.awareness.setLocalState({ name: 'secret' })
  connection.sendStateless('secret')
  remote.requestToken()
  await elapse()
  remote.close(new SyncError('unauthorized', 'Bad tokens secret/1,\nsecret%2F2'))
  await elapse(2000)

  const log = lines.join('\n')
  for (const part of ['opened', 'step1 stateVector=<1 bytes>', 'hello version=1', 'unauthorized', 'closed']) {
    expect(log).toContain(part)
  }
  expect(log).toMatch(/->.* token \(hidden\)/)
  expect(log).toMatch(/<-.* step2 update=<2 bytes>/)
  expect(log).toMatch(/"notes".* update update=<\d+ bytes>/)
  expect([count, log.includes('secret'), log.split('\n').length]).toEqual([2, false, lines.length])
})

test('shows a frame that cannot be read, and leaves it to the core', async () => {
  const peer = rawPeer()
  const { lines, factory } = logged(peer.factory)
  for (const frame of [Uint8Array.of(100), Uint8Array.of(0, 2, 9), 'secret']) peer.sendFrame(frame)
  expect(await client().connect(factory).closed).toMatchObject({ code: 'invalid-frame' })
  expect(lines.filter((line) => line.includes('<-'))).toEqual([
    '"notes" <- unknown message, 1 bytes',
    '"notes" <- unreadable frame, 3 bytes',
    '"notes" <- string, not binary',
  ])
})

test('shows why a factory failed', async () => {
  const { lines, factory } = logged(({ token }) => Promise.reject(new Error(`No route to /?token=${token}`)))
  await client().connect(factory, { token: 'secret' }).closed
  expect(lines).toEqual(['"notes" opening', '"notes" failed to open: "No route to /?token=<token>"'])
})
