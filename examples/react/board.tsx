import { useEffect } from 'react'
import type { Context, TransportFactory } from 'ysync-connector'
import { useDocument, usePresence, useStatus, useValue } from 'ysync-connector/react'

export function Board(props: { ctx: Context; docId: string; connector: TransportFactory }) {
  const provider = useDocument(props.ctx, props.docId, props.connector)
  const votes = provider?.doc.getArray<true>('votes')
  const count = useValue(votes, ({ length }) => length)
  const people = usePresence(provider?.awareness, ({ length }) => length)
  const { status, readOnly } = useStatus(provider)

  // Others see this client once it has set a state.
  useEffect(() => provider?.awareness.setLocalStateField('isHere', true), [provider])

  if (!votes) return <p>Opening…</p>
  return (
    <>
      <button disabled={readOnly} onClick={() => votes.push([true])}>
        Votes: {count}
      </button>
      <p>
        {status}, {people} here
      </p>
    </>
  )
}
