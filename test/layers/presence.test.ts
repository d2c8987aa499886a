import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { applyAwarenessUpdate, Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { systemClock } from '../../src/base/clock.js'
import { createEnv } from '../../src/base/env.js'
import { DEFAULT_LIMITS } from '../../src/base/limits.js'
import { AwarenessBinding } from '../../src/presence/awareness.js'
import { Presence, PRESENCE_LIFETIME_MS } from '../../src/presence/presence.js'
import { encodePresence } from '../../src/protocol/codec.js'

function start() {
  const env = createEnv(DEFAULT_LIMITS, systemClock)
  const news: string[] = []
  const presence = new Presence(env, ({ clientId, state }) => news.push(`${clientId} ${state}`))
  return { presence, news, now: env.clock.now() }
}

const pathOf = (traits = {}) =>
  ({
    isTrusted: false,
    isBroadcast: false,
    echoes: false,
    isGreeting: false,
    isQuiet: false,
    socket: {},
    retract: vi.fn(),
    ...traits,
  }) as never
const entry = (clientId: number, clock: number, state = '{}') => [{ clientId, clock, state }]

test('only a higher clock is news', () => {
  const [{ presence, news }, path] = [start(), pathOf()]
  for (const clock of [0, 2, 2, 1, 3]) presence.receive(entry(1, clock, `${clock}`), path)
  expect(news).toEqual(['1 2', '1 3'])
})

test('a path that goes takes its own clients, and none that it only sent back', () => {
  const [{ presence, news }, own, echo] = [start(), pathOf(), pathOf({ echoes: true })]
  presence.receive(entry(1, 1), own)
  presence.receive([...entry(1, 1), ...entry(2, 1)], echo)
  presence.drop(echo)
  expect(news).toEqual(['1 {}', '2 {}', '2 null'])
})

test('a client stays while any path to it is up', () => {
  const [{ presence, news }, first, second] = [start(), pathOf(), pathOf()]
  for (const path of [first, second]) presence.receive(entry(1, 1), path)
  presence.drop(first)
  expect(news).toEqual(['1 {}'])
  presence.drop(second)
  expect(news).toEqual(['1 {}', '1 null'])
})

test('an entry that is not renewed expires, and is later forgotten', () => {
  const { presence, news, now } = start()
  presence.receive(entry(1, 1), pathOf())
  presence.expire(now + PRESENCE_LIFETIME_MS - 1000)
  expect(news).toEqual(['1 {}'])
  presence.expire(now + PRESENCE_LIFETIME_MS * 2)
  expect([news, presence.list(), presence.list(true).length]).toEqual([['1 {}', '1 null'], [], 1])
  presence.expire(now + PRESENCE_LIFETIME_MS * 4)
  expect(presence.list(true)).toEqual([])
})

test('a list with a state that is not JSON is refused whole', () => {
  const { presence, news } = start()
  expect(() => presence.receive([...entry(1, 1), ...entry(2, 1, '{')], pathOf())).toThrow('not JSON')
  expect(news).toEqual([])
})

test('an Awareness is shown entries as y-protocols would apply them, and a client may return at its old clock', () => {
  const anEntry = fc.record({
    clientId: fc.integer({ min: 1, max: 3 }),
    clock: fc.integer({ min: 1, max: 4 }),
    state: fc.constantFrom('null', '{}', '{"a":[1]}', '0'),
  })
  const watched = () => {
    const awareness = new Awareness(Object.assign(new Y.Doc(), { clientID: 9 }))
    const events = []
    for (const name of ['change', 'update']) awareness.on(name, (...values) => events.push([name, ...values]))
    return { awareness, events }
  }
  const batches = fc.array(fc.uniqueArray(anEntry, { selector: ({ clientId }) => clientId }))
  const property = fc.property(batches, (all) => {
    const [ours, stock] = [watched(), watched()]
    const host = { originOf: () => 'peer', guard: (action) => action() }
    const binding = new AwarenessBinding(start().presence, ours.awareness, host)
    for (const entries of all) {
      binding.show(entries)
      for (const { clientId } of entries)
        if (!stock.awareness.states.has(clientId)) stock.awareness.meta.delete(clientId)
      applyAwarenessUpdate(stock.awareness, encodePresence(entries), 'peer')
    }
    expect([ours.events, ours.awareness.states]).toEqual([stock.events, stock.awareness.states])
    for (const { awareness } of [ours, stock]) awareness.destroy()
  })
  fc.assert(property, { seed: 1 })
})
