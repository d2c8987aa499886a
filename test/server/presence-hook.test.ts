import { expect, test } from 'vitest'
import { DOC } from '../support/peers.js'
import { ours, started, stock } from './helpers.js'

const authorize = ({ token }) => ({ access: 'write' as const, identity: token })

test('it rewrites, drops or leaves each client’s state, by its identity', async () => {
  const seen = new Map()
  const { url } = await started({
    authorize,
    presence({ docId, identity, clientId, state }) {
      seen.set(identity, [docId, clientId])
      if (identity === 'hidden') return null
      return identity === 'trusted' ? undefined : { ...state, name: identity }
    },
  })
  const watcher = ours(url, { token: 'watcher' })
  const peers = {
    ada: ours(url, { token: 'ada' }),
    bob: stock('y-websocket 3', url, { token: 'bob' }),
    cy: stock('Hocuspocus 4', url, { token: 'cy' }),
    hidden: ours(url, { token: 'hidden' }),
    trusted: ours(url, { token: 'trusted' }),
  }
  for (const { awareness } of Object.values(peers)) awareness.setLocalState({ name: 'the boss' })
  await expect.poll(() => seen.has('hidden') && watcher.names()).toEqual(['ada', 'bob', 'cy', 'the boss'])
  expect(seen.get('ada')).toEqual([DOC, peers.ada.doc.clientID])
})

test.each([
  ['throws', () => JSON.parse('{')],
  ['is async', async () => ({ name: 'late' })],
])('if it %s, that is reported, nothing is shown, and the client still syncs', async (_, presence) => {
  const { url, errors } = await started({ presence })
  const [ada, bob] = [ours(url), ours(url)]
  ada.awareness.setLocalState({ name: 'ada' })
  await expect.poll(() => errors[0]).toMatchObject({ code: 'callback-failed' })
  ada.type('hello')
  await expect.poll(bob.read).toBe('hello')
  expect(bob.names()).toEqual([])
})
