import { describe, expect, onTestFinished, test, vi } from 'vitest'
import * as Y from 'yjs'
import { assertEqualDocs, createPeers } from 'ysync-connector/testing'

async function start(count: number) {
  const peers = await createPeers(count)
  onTestFinished(() => peers.close())
  return peers
}

describe.each(['real', 'fake'])('createPeers under %s timers', (kind) => {
  const useTimers = () => {
    if (kind === 'fake') vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
  }

  test.each([1, 2, 3])('gives %i synced peers, who share edits and presence', async (count) => {
    useTimers()
    const peers = await start(count)
    expect(peers.map(({ connection }) => connection.synced)).toEqual(Array(count).fill(true))
    for (const [id, { doc, awareness }] of peers.entries()) {
      doc.getText().insert(0, 'x')
      awareness.setLocalState({ id })
    }
    await peers.settle()
    const seen = peers.map(({ doc, awareness }) => [doc.getText().length, awareness.getStates().size])
    expect(seen).toEqual(Array(count).fill([count, count]))
  })

  test('syncs a subdocument, to a peer that loads it later too', async () => {
    useTimers()
    const peers = await start(2)
    const page = peers[0].doc.getMap().set('page', new Y.Doc())
    page.getText().insert(0, 'inside')
    await peers.settle()
    const copy = peers[1].doc.getMap<Y.Doc>().get('page')
    copy.load()
    await peers.settle()
    expect(copy.getText().toJSON()).toBe('inside')
  })

  test('waits for what observers do in turn, and not for a peer that has left', async () => {
    useTimers()
    const peers = await start(3)
    await peers[0].ctx.close()
    for (const { doc } of peers.slice(1)) {
      const text = doc.getText()
      text.observe((_, { local }) => local || text.length >= 20 || text.insert(0, 'x'))
    }
    peers[1].doc.getText().insert(0, 'x')
    await peers.settle()
    expect(peers.map(({ doc }) => doc.getText().length)).toEqual([0, 20, 20])
    assertEqualDocs(peers.slice(1))
  })
})

test.each([undefined, 0, 1.5, Infinity, '2'])('createPeers refuses %s as a count', (count) =>
  expect(createPeers(count as never)).rejects.toMatchObject({ code: 'invalid-argument' }),
)
