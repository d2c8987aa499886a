import type * as Y from 'yjs'
import { createContext, handleConnector, type Connection, type DocumentHandle } from '../../index.js'
import { assertEqualDocs } from '../difference.js'
import type { Check, Trial } from './trial.js'

type Member = Pick<DocumentHandle, 'doc' | 'awareness'> & { connection: Connection }

/** Runs a scenario with a real peer on each end, once all are synced. Any error that they report fails it. */
async function withPeers(
  trial: Trial,
  scenario: (members: Member[]) => Promise<void>,
  prepare?: (doc: Y.Doc) => void,
): Promise<void> {
  const errors: Error[] = []
  const members = trial.factories.map((factory) => {
    const ctx = createContext().on('error', (error) => errors.push(error))
    trial.defer(() => ctx.close())
    const { doc, awareness } = ctx.open(trial.docId)
    prepare?.(doc)
    return { doc, awareness, connection: handleConnector(ctx, trial.docId, factory, { reconnect: false }) }
  })
  try {
    const handshakes = members.map(({ connection }) => connection.whenSynced())
    await trial.within('the handshake did not finish', Promise.all(handshakes))
    await scenario(members)
  } catch (error) {
    throw errors[0] ?? error
  }
  if (errors[0]) throw errors[0]
}

async function expectConverged(trial: Trial, members: Member[]): Promise<void> {
  await trial.within(
    'flush() did not resolve',
    Promise.all(members.map(({ connection }) => connection.flush())),
  )
  const docs = Object.fromEntries(members.map(({ doc }, index) => [`end ${index + 1}`, doc]))
  await trial.eventually(() => assertEqualDocs(docs))
}

function expectPresent(trial: Trial, members: Member[]): Promise<void> {
  return trial.eventually(() => {
    for (const { awareness } of members) {
      const { size } = awareness.getStates()
      if (size !== members.length) throw new Error(`an end sees ${size} present, not ${members.length}`)
    }
  })
}

/** Checks with the real core on each end. */
export const SYNC_CHECKS: Record<string, Check> = {
  'empty documents sync, and then edits from every end': (trial) =>
    withPeers(trial, async (members) => {
      await expectConverged(trial, members)
      for (let round = 0; round < 20; round++) {
        for (const { doc } of members) doc.getText('text').insert(0, `${round} `)
        await Promise.resolve()
      }
      await expectConverged(trial, members)
    }),

  'large documents sync, from every end at once': (trial) =>
    withPeers(
      trial,
      (members) => expectConverged(trial, members),
      (doc) => doc.getText('text').insert(0, `${doc.clientID} `.padEnd(2_000_000, 'large ')),
    ),

  'presence arrives, and goes with its connection': (trial) =>
    withPeers(trial, async (members) => {
      for (const [id, { awareness }] of members.entries()) awareness.setLocalState({ id })
      await expectPresent(trial, members)
      members[0]?.connection.close()
      await expectPresent(trial, members.slice(1))
    }),
}
