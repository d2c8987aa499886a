import { createElement, useEffect, useLayoutEffect } from 'react'
import { flushSync } from 'react-dom'
import { renderToString } from 'react-dom/server'
import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryPipe, webSocketConnector } from 'ysync-connector'
import { useDocument, usePresence, useStatus, useValue } from 'ysync-connector/react'
import { listening, user } from '../editors/helpers.js'
import { client, DOC, server as peer } from '../support/peers.js'
import { renderHooks } from './render.js'

/** All four hooks, with everything written inline. */
function useNotes({ ctx, url, docId = DOC, connector = webSocketConnector(url), token }) {
  const provider = useDocument(ctx, docId, connector, { token, reconnect: { minDelayMs: 10 } })
  useEffect(() => provider?.awareness.setLocalStateField('name', 'me'), [provider])
  return {
    provider,
    ...useStatus(provider),
    text: useValue(provider?.doc.getText('body')),
    names: usePresence(provider?.awareness, (peers) => peers.map(({ state }) => state.name).sort()),
  }
}

describe('useDocument', () => {
  it('dials once under StrictMode, however often it renders, and asks the latest token function', async () => {
    const tokens = []
    const { server, url } = await listening({ authorize: ({ token }) => (tokens.push(token), 'write') })
    const { ctx } = peer()
    const view = renderHooks(useNotes, { ctx, url, token: () => 'first' })
    await expect.poll(() => view.value.status).toBe('saved')
    const { provider } = view.value
    view.render({ ctx, url, token: async () => 'second' })
    provider.doc.getText('body').insert(0, 'hello')
    await expect.poll(() => view.value).toMatchObject({ provider, status: 'saved', text: 'hello' })
    expect(tokens).toEqual(['first'])
    provider.disconnect()
    provider.connect()
    await expect.poll(() => tokens).toEqual(['first', 'second'])
    await expect.poll(() => server.connections().length).toBe(1)
  })

  it('keeps a transport that serves only once', async () => {
    const [near, far] = memoryPipe()
    const other = client()
    other.type('piped')
    other.connect(far)
    const view = renderHooks(useNotes, { ctx: peer().ctx, connector: near })
    await expect.poll(() => view.value).toMatchObject({ status: 'saved', text: 'piped' })
    await expect.poll(other.names).toEqual(['me'])
  })

  it('connects again with a token that comes late, and keeps the document', async () => {
    const { url } = await listening({ authorize: ({ token }) => (token ? 'read' : 'deny') })
    const { ctx } = peer()
    const view = renderHooks(useNotes, { ctx, url })
    await expect.poll(() => view.value.error?.code).toBe('unauthorized')
    const { provider } = view.value
    view.render({ ctx, url, token: 'signed in' })
    await expect.poll(() => view.value).toMatchObject({ status: 'read-only', readOnly: true })
    expect(view.value.provider).toBe(provider)
  })

  it('never shows one document under the id of another', async () => {
    const { server, url } = await listening()
    const { ctx } = peer()
    const seen = new Set()
    const useTraced = (props) => {
      const notes = useNotes(props)
      if (notes.text) seen.add(`${props.docId}: ${notes.text}`)
      return notes
    }
    for (const docId of ['a', 'b']) server.context.open(docId).doc.getText('body').insert(0, docId)
    const view = renderHooks(useTraced, { ctx, url, docId: 'a' })
    await expect.poll(() => view.value.text).toBe('a')
    view.render({ ctx, url, docId: 'b' })
    await expect.poll(() => view.value.text).toBe('b')
    expect([...seen]).toEqual(['a: a', 'b: b'])
    await expect.poll(() => server.connections().map(({ docId }) => docId)).toEqual(['b'])
  })

  it('delivers an edit made in the tick that unmounts it, and leaves', async () => {
    const { url } = await listening()
    const other = user(url)
    const view = renderHooks(useNotes, { ctx: peer().ctx, url })
    const present = () => other.provider.awareness.getStates().size
    await expect.poll(() => [view.value.status, present()]).toEqual(['saved', 2])
    view.value.provider.doc.getText('body').insert(0, 'bye')
    view.unmount()
    await expect.poll(() => [other.read(), present()]).toEqual(['bye', 1])
  })

  it('throws a slip to the error boundary', async () => {
    const view = renderHooks(useNotes, { ctx: peer().ctx, connector: 42 })
    await expect.poll(() => view.errors).toMatchObject([{ code: 'invalid-argument' }])
  })

  it('opens and dials nothing in a server render', async () => {
    const { ctx } = peer()
    const [open, connector] = [vi.spyOn(ctx, 'open'), vi.fn()]
    function Page() {
      const { status, text = 'no text', names } = useNotes({ ctx, connector })
      return `${status}, ${text}, ${names.length} here`
    }
    expect(renderToString(createElement(Page))).toBe('connecting, no text, 0 here')
    await new Promise(setImmediate)
    expect([open.mock.calls, connector.mock.calls]).toEqual([[], []])
  })
})

describe('useValue', () => {
  it('follows nested changes, and keeps its value while nothing changes', () => {
    const cards = new Y.Doc().getMap('cards')
    const card = cards.set('first', new Y.Map())
    const view = renderHooks(() => useValue(cards))
    flushSync(() => card.set('title', 'Plan'))
    const { value } = view
    expect(value).toEqual({ first: { title: 'Plan' } })
    view.render({})
    expect(view.value).toBe(value)
  })

  it('renders only when the selection differs, and follows a new selector', () => {
    const cards = new Y.Doc().getMap('cards')
    const view = renderHooks(({ id }) => useValue(cards, (cards) => [cards.get(id)]), { id: 'a' })
    const { renders } = view
    flushSync(() => cards.set('b', NaN))
    expect(view.renders).toBe(renders)
    view.render({ id: 'b' })
    expect([view.value, view.errors]).toEqual([[NaN], []])
  })

  it('sees a change between its render and its subscription', () => {
    const text = new Y.Doc().getText()
    const view = renderHooks(() => {
      useLayoutEffect(() => void (text.length || text.insert(0, 'early')), [])
      return useValue(text)
    })
    expect(view.value).toBe('early')
  })
})

describe('usePresence', () => {
  it('shows who comes and goes, and does not render for a caret that it did not select', async () => {
    const { url } = await listening()
    const [me, other] = [user(url).provider, user(url).provider]
    const all = renderHooks(() => usePresence(me.awareness))
    const names = renderHooks(() =>
      usePresence(me.awareness, (peers) => peers.flatMap(({ state }) => state.name ?? [])),
    )
    other.awareness.setLocalState({ name: 'other', caret: 1 })
    await expect.poll(() => names.value).toEqual(['other'])
    const { renders } = names
    other.awareness.setLocalStateField('caret', 2)
    await expect
      .poll(() => all.value)
      .toEqual([
        { clientId: me.doc.clientID, isLocal: true, state: {} },
        { clientId: other.doc.clientID, isLocal: false, state: { name: 'other', caret: 2 } },
      ])
    expect(names.renders).toBe(renders)
    other.destroy()
    await expect.poll(() => names.value).toEqual([])
  })
})
