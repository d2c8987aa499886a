import * as Y from 'yjs'
import { ignore } from '../../../base/promises.js'
import { createContext, handleConnector, SyncError, webSocketConnector } from '../../../index.js'
import { count, explain, quote, refusal, warn } from '../../output.js'
import type { Settings } from '../../settings.js'
import { signToken } from '../../token.js'
import { serverUrl } from '../../values.js'
import type { Inventory } from '../inventory.js'
import type { Tally } from '../tally.js'
import { contentsOf } from '../versions.js'

/** Where a backup's documents are put. */
export interface Target {
  name: string
  put: (docId: string, tally: Tally) => Promise<void>
  close: () => Promise<void>
}

const TOKEN_LIFE_SECONDS = 3600
const CONFIRM_WITHIN_MS = 120_000
const STRAIGHT = 'Restore straight into the store, with --persistence <store>'

/** Sends each document as a client would. That needs no lock, and its users see the result at once. */
export function serverTarget(
  from: Inventory,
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
  const documents = new Set(from.ids)
  const leftOut = { version: 0, 'remembered deletion': 0 }

  return {
    name: `the server at ${url.origin}`,
    async put(docId, tally) {
      if (!documents.has(docId)) {
        leftOut['remembered deletion']++
        return
      }
      await from.check(docId)
      const update = await from.storage.read(docId)
      if (!update) return
      await send(url, docId, update, await tokenFor(docId)).catch((error: unknown) => {
        throw refusal(`Cannot restore ${quote(docId)}: ${reasonFor(error)}`)
      })
      tally.documents++
      leftOut.version += contentsOf(from, docId).length
    },
    close() {
      const counts = Object.entries(leftOut).flatMap(([noun, n]) => (n > 0 ? count(n, noun) : []))
      if (counts.length > 0)
        warn(`--server sends only content, and left out ${counts.join(' and ')}. ${STRAIGHT}.`)
      return Promise.resolve()
    },
  }
}

function reasonFor(error: unknown): string {
  const code = error instanceof SyncError && error.code
  if (code === 'document-deleted')
    return `it was deleted, so the server refuses its old content. ${STRAIGHT}.`
  if (code === 'document-reset')
    return `it was reset, so the server refuses its old content. ${STRAIGHT} --replace.`
  return explain(error)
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
