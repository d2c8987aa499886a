import { describe, expect, it } from 'vitest'
import { lexicalProviderFactory } from 'ysync-connector/editors'
import { listening, user } from './helpers.js'

/** Calls a provider in the order that Lexical's plugin does. The real plugin runs in editors.full.test.ts. */
function mount(provider, docs = new Map()) {
  const lexical = lexicalProviderFactory(provider)('id', docs)
  const text = docs.get('id').getText('body')
  const events = []
  text.observe(() => events.push(text.toJSON()))
  lexical.on('status', ({ status }) => events.push(status))
  lexical.on('sync', (isSynced) => events.push(`sync ${isSynced}`))
  lexical.awareness.setLocalState({ focusing: true })
  lexical.connect()
  return { lexical, docs, text, events }
}

describe("Lexical's provider", () => {
  it('gives the content before `sync`, on which Lexical would fill an empty document', async () => {
    const { provider, status, type } = user((await listening()).url)
    type('loaded')
    await expect.poll(status).toBe('saved')
    const { events } = mount(provider)
    expect(events.splice(0)).toEqual(['loaded', 'connected', 'sync true'])
    provider.disconnect()
    await expect.poll(() => events).toEqual(['disconnected', 'sync false'])
  })

  it('gives a reader no `sync`', async () => {
    const { url } = await listening({ authorize: () => 'read' })
    const { events } = mount(user(url).provider)
    await expect.poll(() => events).toEqual(['connected'])
  })

  it("counts the editor's edits as this user's", async () => {
    const { provider, status, read } = user((await listening()).url)
    await expect.poll(status).toBe('saved')
    mount(provider).text.insert(0, 'typed')
    expect([read(), status(), provider.connection.pending]).toEqual(['typed', 'saving', 1])
  })

  it("stays the same across renders, is new for the next editor, and keeps the app's presence", async () => {
    const { provider, type } = user((await listening()).url)
    provider.awareness.setLocalStateField('avatar', 'fox')
    type('loaded')
    const { lexical, docs } = mount(provider)
    expect(lexicalProviderFactory(provider)('id', docs)).toBe(lexical)
    lexical.disconnect()
    expect(provider.awareness.getLocalState()).toEqual({ avatar: 'fox', focusing: false })
    expect(mount(provider, docs).events).toEqual(['loaded'])
  })
})
