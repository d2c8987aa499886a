import type { Access } from '../../protocol/messages.js'
import { denied, expired, matches, toGrant } from './grants.js'
import type { AccessChange, AccessRequest, Authorize, Grant } from './grants.js'
import { checkDocId } from './doc-id.js'
import { callHook } from './hooks.js'

/** A grant that lets the client in. */
export type Pass = Grant & { access: Access; mayManage?: boolean }

interface Rules {
  authorize?: Authorize | undefined
  isValidDocId?: ((docId: string) => boolean) | undefined
}

/** Asks the user's code whether a client may have a document. */
export class Authorizer {
  readonly #options: Rules
  readonly #timeoutMs: number
  /** For each question still open, the changes made since it was asked: its answer may predate them. */
  readonly #open = new Set<AccessChange[]>()

  constructor(options: Rules, timeoutMs: number) {
    this.#options = options
    this.#timeoutMs = timeoutMs
  }

  get isOpenToAll(): boolean {
    return !this.#options.authorize
  }

  /** Calls `onPass` in the same step as the decision, so that no change slips between. Else it rejects. */
  async ask(request: AccessRequest, onPass: (pass: Pass) => void): Promise<void> {
    checkDocId(request.docId, this.#options.isValidDocId)
    return this.#decide(request, onPass)
  }

  /**
   * The same for all ids that start with `docId`. The hook is given an id that no document can have, so that
   * one which knows nothing of lists does not let the owner of "a" see "ab".
   */
  async askToList(request: AccessRequest, onPass: (pass: Pass) => void): Promise<void> {
    const listPrefix = request.docId
    checkDocId(listPrefix, undefined)
    return this.#decide({ ...request, docId: `${listPrefix}\x7f`, listPrefix }, onPass)
  }

  noteChange(change: AccessChange): void {
    for (const changes of this.#open) changes.push(change)
  }

  async #decide(request: AccessRequest, onPass: (pass: Pass) => void): Promise<void> {
    const { authorize } = this.#options
    const docId = request.listPrefix ?? request.docId
    if (!authorize) {
      onPass({ access: 'write' })
      return
    }

    const changes: AccessChange[] = []
    this.#open.add(changes)
    try {
      const grant = await callHook('authorize', this.#timeoutMs, async () =>
        toGrant(await authorize({ ...request })),
      )
      const latest = changes.findLast(({ target }) => matches(target, docId, grant.identity))
      const access = latest?.access ?? grant.access
      if (grant.access === 'deny' || access === 'deny') throw denied(docId)
      if (grant.expiresAt && grant.expiresAt.getTime() <= Date.now()) throw expired(docId)
      onPass(access === 'manage' ? { ...grant, access: 'write', mayManage: true } : { ...grant, access })
    } finally {
      this.#open.delete(changes)
    }
  }
}
