import * as Y from 'yjs'
import { ignore } from '../../../base/promises.js'
import { createContext, handleConnector, webSocketConnector } from '../../../index.js'
import type { StorageWithTools } from '../../../storage/index.js'
import { explain, quote, refusal } from '../../output.js'
import type { Settings } from '../../settings.js'
import { signToken } from '../../token.js'
import { serverUrl } from '../../values.js'

/** Where a backup's documents are put. */
export interface Target {
  name: string
  put(docId: string): Promise<void>
  close(): Promise<void>
}

const TOKEN_LIFE_SECONDS = 3600
const CONFIRM_WITHIN_MS = 120_000

/** Sends each document as a client would. That needs no lock, and its users see the result at once. */
export function serverTarget(
  from: StorageWithTools,
  flags: ReadonlyMap<string, string>,
  settings: Settings,
): Target {
  if (flags.has('replace') || flags.has('persistence')) {
    throw refusal('--server merges into the store of that server. Leave out --replace and --persistence.')
  }
  const url = serverUrl(flags.get('server') ?? '', '--server')
  const tokenFor = async (docId: string): Promise<string | undefined> =>
    flags.get('token') ??
    signToken(settings, { user: 'restore', rights: { write: [docId] }, lifeSeconds: TOKEN_LIFE_SECONDS })

  return {
    name: `the server at ${url.origin}`,
    close: () => Promise.resolve(),
    async put(docId) {
      const update = await from.read(docId)
      if (!update) return
      await send(url, docId, update, await tokenFor(docId)).catch((error: unknown) => {
        throw refusal(`Cannot restore ${quote(docId)}: ${explain(error)}`)
      })
    },
  }
}

async function send(url: URL, docId: string, update: Uint8Array, token: string | undefined): Promise<void> {
  // Deleted content is sent too, since the server may keep it.
  const ctx = createContext({ gc: false })
  // The same errors reject what is awaited below.
  ctx.on('error', ignore)
  try {
    const { doc, awareness } = ctx.open(docId)
    awareness.setLocalState(null)
    Y.applyUpdate(doc, update)
    const connection = handleConnector(ctx, docId, webSocketConnector(url.href), { token, reconnect: false })
    const receipt = await connection.flush({ signal: AbortSignal.timeout(CONFIRM_WITHIN_MS) })
    if (receipt !== 'stored') throw refusal('the server took it, but has no store to keep it in.')
  } finally {
    await ctx.close()
  }
}
