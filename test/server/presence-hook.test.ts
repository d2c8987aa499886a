import { expect, it } from 'vitest'
import { ours, started, stock } from './helpers.js'

const authorize = ({ token }) => ({ access: 'write' as const, identity: { name: token } })

it('the presence hook rewrites or drops a state, given the identity', async () => {
  const presence = ({ identity, state }) => (state.isHidden ? null : { ...state, name: identity.name })
  const { url, errors } = await started({ authorize, presence } as never)
  const [alice, bob] = [ours(url, { token: 'alice' }), stock('y-websocket 3', url, { token: 'bob' })]
  alice.awareness.setLocalState({ name: 'the boss' })
  bob.awareness.setLocalState({ name: 'the owner' })
  await expect.poll(alice.names).toEqual(['bob', 'the boss'])
  await expect.poll(bob.names).toEqual(['alice', 'the owner'])

  alice.awareness.setLocalStateField('isHidden', true)
  await expect.poll(bob.names).toEqual(['the owner'])
  alice.awareness.setLocalStateField('isHidden', false)
  await expect.poll(bob.names).toEqual(['alice', 'the owner'])
  expect(errors).toEqual([])
})

it.each([
  ['throws', () => JSON.parse('{')],
  ['is asynchronous', async () => ({})],
])('a presence hook that %s is reported, and costs only the state', async (_, hook) => {
  const { url, errors } = await started({
    presence: ({ state }) => (state.name ? hook() : undefined),
  } as never)
  const [alice, bob] = [ours(url), ours(url)]
  await Promise.all([alice.connection.whenSynced(), bob.connection.whenSynced()])
  alice.awareness.setLocalState({ name: 'alice' })
  await expect.poll(() => errors[0]?.code).toBe('callback-failed')
  alice.type('still synced')
  await expect.poll(bob.read).toBe('still synced')
  expect(bob.names()).toEqual([])
})
