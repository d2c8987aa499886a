import { useCallback, useEffect, useSyncExternalStore } from 'react'
import type { Context, TransportFactory } from 'ysync-connector'
import { useDocument, type SharedDocument } from './use-document.js'

export function Board(props: { ctx: Context; docId: string; connector: TransportFactory }) {
  const shared = useDocument(props.ctx, props.docId, props.connector)
  return shared ? <Votes {...shared} /> : <p>Opening…</p>
}

function Votes({ doc, awareness, connection }: SharedDocument) {
  const subscribe = useCallback(
    (onChange: () => void) => {
      doc.on('update', onChange)
      awareness.on('change', onChange)
      connection.on('status', onChange)
      return () => {
        doc.off('update', onChange)
        awareness.off('change', onChange)
        connection.off('status', onChange)
      }
    },
    [doc, awareness, connection],
  )
  const votes = doc.getArray<true>('votes')
  const count = useSyncExternalStore(subscribe, () => votes.length)
  const people = useSyncExternalStore(subscribe, () => awareness.getStates().size)
  const status = useSyncExternalStore(subscribe, () => connection.status)

  // Others see this client once it has set a state.
  useEffect(() => awareness.setLocalStateField('isHere', true), [awareness])

  return (
    <>
      <button onClick={() => votes.push([true])}>Votes: {count}</button>
      <p>
        {status}, {people} here
      </p>
    </>
  )
}
