import { useEffect, useState } from 'react'
import { handleConnector } from 'ysync-connector'
import type { Connection, Context, DocumentHandle, TransportFactory } from 'ysync-connector'

export interface SharedDocument extends Pick<DocumentHandle, 'doc' | 'awareness'> {
  connection: Connection
}

/**
 * Keeps a document open and connected while the component is mounted. Gives `undefined` until the effect
 * has run. Make `ctx` and `connector` outside the component: a new one means a new connection.
 */
export function useDocument(
  ctx: Context,
  docId: string,
  connector: TransportFactory,
): SharedDocument | undefined {
  const [shared, setShared] = useState<SharedDocument>()

  // Opened in the effect, never in render or useMemo, so that each open has its close.
  useEffect(() => {
    const handle = ctx.open(docId)
    const connection = handleConnector(ctx, docId, connector)
    setShared({ doc: handle.doc, awareness: handle.awareness, connection })
    return () => {
      connection.close()
      handle.close()
    }
  }, [ctx, docId, connector])

  // For one render after the id changes, the state still holds the previous document.
  return shared?.connection.docId === docId ? shared : undefined
}
