import { beforeEach, describe, expect, test, vi } from 'vitest'
import { handleConnector, type ContextOptions } from 'ysync-connector'
import { systemClock } from '../../src/base/clock.js'
import { Bus } from '../support/bus.js'
import { lineTo, lineToStock } from '../support/line.js'
import { client, DOC, elapse, fakeTime, join, ofType, rawPeer, server } from '../support/peers.js'

beforeEach(fakeTime)

function named(name: string, options?: ContextOptions) {
  const peer = client(options)
  peer.awareness.setLocalState({ name })
  return peer
}

/** Ann reaches a server by a line of her own. Bob is on that server, and Cat on a second one behind it. */
async function room(options?: ContextOptions) {
  const [hub, second] = [server(), server()]
  const [ann, bob, cat] = [named('ann', options), named('bob'), named('cat')]
  const line = lineTo(hub)
  const connection = ann.connect(line.factory)
  bob.connect(lineTo(hub).factory)
  handleConnector(second.ctx, DOC, lineTo(hub).factory)
  cat.connect(lineTo(second).factory)
  await elapse(100)
  for (const peer of [ann, bob, cat]) expect(peer.names()).toEqual(ALL)
  return { hub, ann, bob, cat, line, connection }
}
const ALL = ['ann', 'bob', 'cat']
const OTHERS = ['bob', 'cat']

test('a link that drops with no goodbye takes its cursor everywhere at once, and a reconnect brings it back, every time', async () => {
  const { ann, bob, cat, line, connection } = await room()
  for (let drop = 0; drop < 3; drop++) {
    line.cut()
    await elapse()
    expect([ann.names(), bob.names(), cat.names()]).toEqual([['ann'], OTHERS, OTHERS])
    await elapse(200)
    expect([connection.status, ann.names(), bob.names(), cat.names()]).toEqual(['synced', ALL, ALL, ALL])
  }
})

test('a client that is back before the server notices its old link stays when that link ends', async () => {
  const { hub, ann, bob, line } = await room()
  line.loses = () => true
  ann.connect(lineTo(hub).factory)
  await elapse()
  line.accepted[0]!.close()
  await elapse()
  expect(bob.names()).toEqual(ALL)
})

test('when the link between two servers returns, so do the cursors on both sides', async () => {
  const [east, west, ann, bob] = [server(), server(), named('ann'), named('bob')]
  const line = lineTo(west)
  handleConnector(east.ctx, DOC, line.factory)
  ann.connect(lineTo(east).factory)
  bob.connect(lineTo(west).factory)
  await elapse()
  line.cut()
  await elapse()
  expect([ann.names(), bob.names()]).toEqual([['ann'], ['bob']])
  await elapse(300)
  expect([ann.names(), bob.names()]).toEqual([
    ['ann', 'bob'],
    ['ann', 'bob'],
  ])
})

test("a client that sends others' presence back and then leaves takes only its own cursor", async () => {
  const { hub, bob } = await room()
  const raw = rawPeer({ role: 'accepted' })
  handleConnector(hub.ctx, DOC, raw.factory)
  raw.send({ type: 'presence', entries: [{ clientId: 1, clock: 1, state: '{"name":"echo"}' }] })
  await elapse()
  raw.send(...raw.takeOf('presence'))
  await elapse()
  expect(bob.names()).toEqual([...ALL, 'echo'])
  const onChange = vi.fn()
  bob.awareness.on('change', ({ removed }: { removed: number[] }) => onChange(removed))
  raw.close()
  await elapse()
  expect([bob.names(), onChange.mock.calls]).toEqual([ALL, [[[1]]]])
})

describe('a background tab whose timers fire once a minute', () => {
  const MINUTE = 60_000
  const clock: typeof systemClock = {
    ...systemClock,
    after: (ms, action) => systemClock.after(Math.max(ms, MINUTE - (performance.now() % MINUTE)), action),
  }

  test('stays connected and present, and keeps seeing the others', async () => {
    const { ann, bob, line } = await room({ clock })
    const onChange = vi.fn()
    for (const { awareness } of [ann, bob]) awareness.on('change', onChange)
    await elapse(10 * MINUTE)
    expect([line.requests.length, ann.names(), bob.names(), onChange.mock.calls.length]).toEqual([
      1,
      ALL,
      ALL,
      0,
    ])
  })

  test('applies and sends a burst of edits without waiting for a timer', async () => {
    const { ann, bob } = await room({ clock })
    // Under this clock, all work takes time, as it does in a real tab.
    let spent = 0
    const now = vi.spyOn(clock, 'now').mockImplementation(() => performance.now() + (spent += 0.1))
    for (let key = 0; key < 20; key++) {
      bob.type('b')
      await elapse(1)
    }
    await elapse(1000)
    ann.type('a')
    await elapse(1000)
    now.mockRestore()
    expect([ann.text.length, bob.text.length]).toEqual([21, 21])
  })

  test('stays connected to a stock server that has nothing to say', async () => {
    const far = lineToStock()
    named('ann', { clock }).connect(far.factory)
    await elapse(10 * MINUTE)
    expect(far.requests).toHaveLength(1)
  })
})

test('one cursor that moves among 20 clients is one message in and at most 20 out', async () => {
  const line = lineTo(server())
  const crowd = Array.from({ length: 20 }, (_, index) => named(`client ${index}`))
  for (const peer of crowd) peer.connect(line.factory)
  await elapse(500)
  line.drain()
  crowd[0]!.awareness.setLocalState({ name: 'moved' })
  await elapse(400)
  for (const peer of crowd) expect(peer.names()).toContain('moved')
  expect(ofType(line.log.up, 'presence')).toHaveLength(1)
  expect(ofType(line.log.down, 'presence').length).toBeLessThanOrEqual(20)
})

test('of many moves in one tick only the last is sent', async () => {
  const { ann, line } = await room()
  line.drain()
  for (let at = 0; at < 100; at++) ann.awareness.setLocalState({ at })
  await elapse()
  expect(ofType(line.log.up, 'presence')).toMatchObject([{ entries: [{ state: '{"at":99}' }] }])
})

test.each(['a null state', 'closing the handle', 'destroying the doc', 'closing the context'])(
  '%s removes the cursor at once',
  async (how) => {
    const { ann, cat } = await room()
    if (how === 'a null state') ann.awareness.setLocalState(null)
    else if (how === 'closing the handle') ann.handle.close()
    else if (how === 'destroying the doc') ann.doc.destroy()
    else await ann.ctx.close()
    await elapse()
    expect(cat.names()).toEqual(OTHERS)
  },
)

test('a state that is set again after null shows again', async () => {
  const { ann, cat } = await room()
  ann.awareness.setLocalState(null)
  await elapse()
  ann.awareness.setLocalState({ name: 'ann' })
  await elapse()
  expect(cat.names()).toEqual(ALL)
})

test('a cursor that is not renewed goes after 30 s, and those that are stay', async () => {
  const { hub, bob } = await room()
  const raw = rawPeer({ ping: async () => {} })
  const connection = handleConnector(hub.ctx, DOC, raw.factory)
  raw.send({ type: 'presence', entries: [{ clientId: 1, clock: 1, state: '{"name":"idle"}' }] })
  await elapse(29_000)
  expect(bob.names()).toContain('idle')
  await elapse(3000)
  expect([bob.names(), connection.status]).toEqual([ALL, 'syncing'])
})

test('a client that is said to be gone announces itself again', async () => {
  const { hub, ann, bob } = await room()
  const raw = rawPeer()
  handleConnector(hub.ctx, DOC, raw.factory)
  raw.send({ type: 'presence', entries: [{ clientId: ann.doc.clientID, clock: 1000, state: 'null' }] })
  await elapse()
  expect([ann.names(), bob.names()]).toEqual([ALL, ALL])
})

test('a peer that has set no state is not shown', async () => {
  const [ann, bob] = [named('ann'), client()]
  join(ann, bob)
  await elapse(60_000)
  expect([...ann.awareness.getStates().keys()]).toEqual([ann.doc.clientID])
})

test('a state that is not JSON ends only its sender, and reaches nobody', async () => {
  const { hub, bob } = await room()
  const raw = rawPeer()
  const connection = handleConnector(hub.ctx, DOC, raw.factory)
  const entries = ['{"name":"ok"}', '{oops'].map((state, clientId) => ({ clientId, clock: 1, state }))
  raw.send({ type: 'presence', entries })
  await elapse()
  expect([(await connection.closed).code, bob.names(), bob.errors]).toEqual(['invalid-frame', ALL, []])
})

test('a presence query is answered with everyone', async () => {
  const { hub } = await room()
  const raw = rawPeer()
  handleConnector(hub.ctx, DOC, raw.factory)
  await elapse()
  raw.take()
  raw.send({ type: 'query-presence' })
  await elapse()
  expect(raw.takeOf('presence').flatMap(({ entries }) => entries)).toHaveLength(3)
})

test('a tab that leaves does not make the others flicker, though it too reached the server', async () => {
  const [hub, bus, tabs] = [server(), new Bus(), [named('ann'), named('bob')] as const]
  const [cat, line] = [named('cat'), lineTo(hub)]
  for (const tab of tabs) for (const { factory } of [line, bus]) tab.connect(factory)
  cat.connect(line.factory)
  await elapse(500)
  const seen = new Set<string>()
  for (const peer of [tabs[1], cat]) peer.awareness.on('change', () => seen.add(peer.names().join()))
  await tabs[0].ctx.close()
  await elapse(500)
  expect([tabs[1].names(), cat.names()]).toEqual([OTHERS, OTHERS])
  expect([...seen].filter((names) => !names.includes('bob,cat'))).toEqual([])
})
