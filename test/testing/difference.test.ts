import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { assertEqualDocs, simulate } from 'ysync-connector/testing'

/** Two equal documents, and then one change to the first. */
function diverge(prepare: (doc: Y.Doc) => unknown, change: (doc: Y.Doc) => unknown) {
  const [alice, bob] = [new Y.Doc(), new Y.Doc()]
  prepare(alice)
  Y.applyUpdate(bob, Y.encodeStateAsUpdate(alice))
  change(alice)
  return () => assertEqualDocs({ alice, bob })
}

const write = (text: string) => (doc: Y.Doc) => doc.getText('body').insert(0, text)

describe('assertEqualDocs', () => {
  it('passes equal documents, though only one has been asked for its types', () => {
    const prepare = (doc: Y.Doc) => {
      write('hello')(doc)
      doc.getText('body').format(1, 2, { bold: true })
      doc.getMap('map').set('bytes', [Buffer.from([1, 2])])
      doc.getMap('map').set('big', [1n])
      doc.getArray('list').push([1, new Y.Map([['a', null]]), new Y.Doc()])
    }
    expect(diverge(prepare, (doc) => doc.getMap('unused'))).not.toThrow()
  })

  it('finds a deletion, which leaves the state vectors equal, and shows the place', () => {
    const long = `${'-'.repeat(500)}needle${'-'.repeat(500)}`
    const dashes = (count: number) => '-'.repeat(count)
    expect(diverge(write(long), (doc) => doc.getText('body').delete(500, 6))).toThrow(
      `body differs\n    alice: …${dashes(60)}…\n    bob:   …${dashes(20)}needle${dashes(34)}…`,
    )
  })

  it('finds formatting', () => {
    expect(diverge(write('hi'), (doc) => doc.getText('body').format(0, 1, { bold: true }))).toThrow(
      '<bold=true>, "h"',
    )
  })

  it('gives the path to a nested value', () => {
    const prepare = (doc: Y.Doc) => doc.getArray('todos').push(['first', new Y.Map([['done', false]])])
    expect(diverge(prepare, (doc) => doc.getArray<Y.Map<boolean>>('todos').get(1).set('done', true))).toThrow(
      'todos[1].done differs\n    alice: true\n    bob:   false',
    )
  })

  it('finds different histories behind the same content', () => {
    const retype = (doc: Y.Doc) => (doc.getText('body').delete(0, 1), write('a')(doc))
    expect(diverge(write('a'), retype)).toThrow('bob has 1 of the 2 insertions by alice that alice has')
  })

  it('finds different deletions behind the same content', () => {
    const [alice, bob] = [new Y.Doc(), new Y.Doc()]
    write('aa')(alice)
    Y.applyUpdate(bob, Y.encodeStateAsUpdate(alice))
    alice.getText('body').delete(0, 1)
    bob.getText('body').delete(1, 1)
    expect(() => assertEqualDocs({ alice, bob })).toThrow('have deleted different items')
  })

  it('refuses to compare one document with nothing', () => {
    expect(() => assertEqualDocs({ alone: new Y.Doc() })).toThrow(/two or more/)
  })
})

describe('assertConverged', () => {
  it("shows a server's document and presence, and the seed", async () => {
    const failing = simulate(
      async (net) => {
        const [alice, server] = [net.peer('alice'), net.server()]
        const link = net.link(alice, server)
        write('world')(alice.doc)
        await net.settle()
        link.cut()
        write('hello ')(alice.doc)
        alice.awareness.setLocalState({ cursor: 6 })
        await net.assertConverged()
      },
      { seed: 42 },
    )
    expect((await failing.catch((error) => error)).message).toBe(
      [
        'The hosts have not converged:',
        '- body differs',
        '    alice:  "hello world"',
        '    server: "world"',
        '- server has 5 of the 11 insertions by alice that alice has',
        '- presence of alice: alice sees {"cursor":6}, server sees nothing',
        'Replay it with { seed: 42 }.',
      ].join('\n'),
    )
  })

  it('finds an edit that has arrived but is not confirmed', () =>
    simulate(async (net) => {
      const [alice, bob] = [net.peer('alice'), net.peer('bob')]
      const link = net.link(alice, bob)
      await net.settle()
      link.from(bob).hold()
      write('a')(alice.doc)
      await expect(net.assertConverged()).rejects.toThrow(
        "converged:\n- pending: bob has not confirmed 1 of alice's edits",
      )
    }))
})

it('takes documents as arguments or in a list, and handles in place of documents', () => {
  const [a, b] = [new Y.Doc(), new Y.Doc()]
  const calls = [
    () => assertEqualDocs(a, b),
    () => assertEqualDocs([a, b]),
    () => assertEqualDocs({ a: { doc: a }, b }),
  ]
  for (const call of calls) call()
  a.getText('body').insert(0, 'x')
  for (const call of calls) expect(call).toThrow('body differs')
  for (const wrong of [undefined, a, { a, b: 'text' }, [a, null]]) {
    expect(() => assertEqualDocs(wrong as never)).toThrow('Give two or more documents')
  }
})
