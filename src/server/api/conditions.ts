import { SyncError } from '../../base/errors.js'
import { KeyedQueue } from '../../storage/keyed-queue.js'
import type { ServingRoom } from '../../serving/room.js'
import type { Documents, Precondition } from '../lives/documents.js'
import { etagOf, namesTag } from './etag.js'

/** Holds writes to their `If-Match` and `If-None-Match` headers. */
export class Conditions {
  /** A change can take a while to show, and until then a second one with the same tag would pass. */
  readonly #turns = new KeyedQueue()

  constructor(private readonly documents: Documents) {}

  /** Calls `write` if the headers allow it, with the check to repeat in the same step as its change. */
  guard<T>(docId: string, headers: Headers, write: (precondition?: Precondition) => Promise<T>): Promise<T> {
    const [wanted, unwanted] = [headers.get('if-match'), headers.get('if-none-match')]
    if (wanted === null && unwanted === null) return write()
    const check = (etag: string | undefined): void => {
      if ((wanted === null || namesTag(wanted, etag)) && !namesTag(unwanted ?? '', etag)) return
      const message = `${JSON.stringify(docId)} is not as the request's condition expects; read it again`
      throw new SyncError('document-changed', message)
    }
    return this.#turns.run(docId, async () => {
      const etag = await this.documents.useExisting(docId, settledEtag).catch(unlessNotFound)
      check(etag)
      return write(etag === undefined ? undefined : ({ content }) => check(etagOf(content)))
    })
  }
}

export async function settledEtag(room: ServingRoom): Promise<string | undefined> {
  await room.content.compact()
  return etagOf(room.content)
}

export function unlessNotFound(thrown: unknown): undefined {
  if (thrown instanceof SyncError && thrown.code === 'not-found') return undefined
  throw thrown
}
