import * as prng from 'lib0/prng'
import { describe, expect, it, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { author } from '../support/peers.js'
import { listening, user } from './helpers.js'
import { editorFor } from './prosemirror.js'
import * as jobs from '../../src/updates/jobs.js'

const PASTED = '<h2>Pasted</h2><ul><li><p>with <a href="/x">a link</a></p></li></ul><p>and <em>more</em></p>'

/** Two people at a server that only passes their edits on: no code of its own opens the document. */
async function session() {
  const { server, url } = await listening({ storage: memoryStorage() })
  const errors = []
  server.on('error', (error) => errors.push(error))

  async function arrive(clientId?: number) {
    const person = user(url, clientId ? { doc: author(clientId) } : {})
    const editor = editorFor(person.provider)
    await expect.poll(person.status).toBe('saved')
    return { ...person, ...editor }
  }
  const people = [await arrive(1), await arrive(2)]
  const stateOf = ({ provider, status, content }) => ({
    status: status(),
    content: content(),
    clocks: Y.decodeStateVector(Y.encodeStateVector(provider.doc)),
  })

  async function converged() {
    await vi.waitFor(
      () => {
        expect(stateOf(people[0])).toEqual({ ...stateOf(people[1]), status: 'saved' })
        expect(people[1].status()).toBe('saved')
      },
      { timeout: 20_000, interval: 2 },
    )
    return people[0].content()
  }

  const rebuilds = vi.spyOn(jobs, 'isEdit')

  /** What must hold at the end of every test. */
  async function finish() {
    const content = await converged()
    const newcomer = await arrive()
    expect(newcomer.content()).toBe(content)
    // The same bytes throughout, and no job that builds a document.
    const [{ room }] = server.context.documents.values()
    expect([room.content.constructor.name, rebuilds.mock.calls.length]).toEqual(['ByteContent', 0])
    expect([errors, ...people.map(({ errors }) => errors)].flat()).toEqual([])
  }
  return { people, converged, finish }
}

describe('ProseMirror through y-prosemirror and our server', () => {
  it('carries typing, Enter, marks, lists, joins, a paste and undo', async () => {
    const { people, converged, finish } = await session()
    const [one, two] = people
    one.type('Title')
    one.enter()
    one.type('milk')
    expect(await converged()).toBe('doc(paragraph("Title"), paragraph("milk"))')

    two.select(1, 6)
    two.bold()
    one.list()
    one.enter()
    one.type('eggs')
    const withItems = (...items) =>
      `doc(paragraph(strong("Title")), bullet_list(${items.map((text) => `list_item(paragraph("${text}"))`).join(', ')}))`
    expect(await converged()).toBe(withItems('milk', 'eggs'))

    two.pause()
    two.select(two.size() - 'eggs'.length - 3)
    two.backspace()
    two.backspace()
    expect(await converged()).toBe(withItems('milkeggs'))
    two.undo()
    expect(await converged()).toBe(withItems('milk', 'eggs'))

    one.pause()
    one.select(6)
    one.paste(PASTED)
    expect(await converged()).toMatch(/Pasted.*link\("a link"\).*em\("more"\).*milk/)
    one.undo()
    expect(await converged()).toBe(withItems('milk', 'eggs'))
    await finish()
  })

  it.each([1, 2, 3])('converges when two people edit at once, at times offline (seed %i)', async (seed) => {
    const { people, converged, finish } = await session()
    const random = prng.create(seed)
    const upTo = (most) => prng.uint32(random, 0, most)
    const type = (person) => person.type(prng.word(random, 1, 6))
    const selectSome = (person, from = upTo(person.size())) => person.select(from, from + 1 + upTo(8))
    const actions = [
      type,
      type,
      type,
      (person) => person.select(upTo(person.size())),
      (person) => person.enter(),
      (person) => person.backspace(),
      (person) => (selectSome(person), person.backspace()),
      (person) => (selectSome(person), person.bold()),
      (person) => (selectSome(person), person.italic()),
      (person) => (prng.bool(random) ? person.list() : person.lift()),
      (person) => person.paste(PASTED),
      (person) => (person.undo(), prng.bool(random) && person.redo()),
    ]

    for (let round = 0; round < 30; round++) {
      const away = round % 5 === 4 ? prng.oneOf(random, people).provider : undefined
      away?.disconnect()
      // Nothing is awaited here, so neither sees the other's edits until the round is over.
      for (const person of people) {
        for (let count = 0; count < 4; count++) {
          prng.oneOf(random, actions)(person)
          person.pause()
        }
      }
      away?.connect()
      await converged()
    }
    expect(people[0].size()).toBeGreaterThan(100)
    await finish()
  })
})
