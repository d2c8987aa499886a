import * as Y from 'yjs'
import type { Connection } from 'ysync-connector'
import type { StorageWithTools } from 'ysync-connector/storage'
import { assertEqualDocs, type Host } from 'ysync-connector/testing'
import { Peer } from '../../../src/testing/network/host.js'

export interface Edit {
  peer: Peer
  docId: string
  update: Uint8Array
  /** It must survive even if its author leaves. */
  isSafe?: boolean
}

/** Names the last character that an author had typed. */
export interface Pointer {
  docId: string
  client: number
  clock: number
}

/** Whether `whole` has all the insertions and deletions of `part`. */
function covers(whole: Uint8Array | undefined, part: Uint8Array) {
  const doc = new Y.Doc()
  if (whole) Y.applyUpdate(doc, whole)
  return Y.snapshotContainsUpdate(Y.snapshot(doc), part)
}

/** Records every edit, and checks the library's promises against that record with plain Yjs. */
export class Witness {
  readonly edits: Edit[] = []
  readonly faults: string[] = []
  /** How many checks of each kind have been made. */
  readonly counts = { flushes: 0, stored: 0, refusals: 0, cursors: 0, messages: 0, subdocuments: 0 }
  readonly openFlushes = new Set<{ peer: Peer; far: Host; docId: string }>()
  checksOrder = true
  readonly #watched = new WeakSet<object>()
  readonly #relayed = new Map<string, Y.Doc>()

  constructor(readonly now: () => number) {}

  isNew(subject: object) {
    return !this.#watched.has(subject) && !!this.#watched.add(subject)
  }

  watchDoc(peer: Peer, doc: Y.Doc) {
    if (!this.isNew(doc)) return
    doc.on(
      'update',
      (update, _origin, _doc, { local }) => local && this.edits.push({ peer, docId: doc.guid, update }),
    )
  }

  /** A relay keeps nothing, so what passes through it is kept here. */
  watchRelay({ ctx }: Host) {
    ctx.on('change', ({ docId, update }) => {
      if (!this.#relayed.has(docId)) this.#relayed.set(docId, new Y.Doc())
      Y.applyUpdate(this.#relayed.get(docId)!, update)
    })
  }

  /** Flushes, and checks at the moment of the answer that the far end has the edits in these documents. */
  flush(peer: Peer, connection: Connection, far: Host, docIds: string[], mayBeRefused: boolean) {
    const edits = this.edits.filter((edit) => edit.peer === peer && docIds.includes(edit.docId))
    const flush = { peer, far, docId: connection.docId }
    const check = async (receipt: string) => {
      if (far.isClosed) return
      this.counts.flushes++
      if (receipt === 'stored') this.counts.stored++
      const contents = docIds.map((docId) =>
        receipt === 'stored' ? stored(far, docId) : this.#contentAt(far, docId),
      )
      for (const [index, content] of (await Promise.all(contents)).entries()) {
        const own = edits.filter(({ docId }) => docId === docIds[index])
        if (own.length && index) this.counts.subdocuments++
        if (own.length && !covers(content, Y.mergeUpdates(own.map(({ update }) => update)))) {
          this.fail(`${peer.name}'s flush gave "${receipt}", but ${far.name} lacks edits in ${docIds[index]}`)
        }
      }
      for (const edit of edits) edit.isSafe ||= !far.isRelay && !(far instanceof Peer)
    }
    const onRejected = ({ code }) => {
      if (mayBeRefused && (code === 'read-only' || code === 'refused')) this.counts.refusals++
      else if (!peer.isClosed)
        this.fail(`${peer.name}'s flush of ${connection.docId} was rejected with ${code}`)
    }
    this.openFlushes.add(flush)
    void connection
      .flush()
      .then(check, onRejected)
      .finally(() => this.openFlushes.delete(flush))
  }

  /** Checks that what a cursor or a message points at came before it. */
  checkOrder(kind: 'cursors' | 'messages', host: Host, { docId, client, clock }: Pointer) {
    const stateVector = host.isRelay
      ? Y.encodeStateVector(this.#relayed.get(docId) ?? new Y.Doc())
      : host.ctx.documents.get(docId)?.room.content.stateVector()
    if (!stateVector || !this.checksOrder) return
    this.counts[kind]++
    if ((Y.decodeStateVector(stateVector).get(client) ?? 0) >= clock) return
    this.fail(`one of the ${kind} overtook edit ${client}:${clock} of ${docId} on its way to ${host.name}`)
  }

  /** The document must be what plain Yjs makes of all edits, but for unconfirmed ones of those who left. */
  checkFinal(peer: Peer, doc: Y.Doc) {
    const state = Y.snapshot(doc)
    const plain = new Y.Doc()
    for (const { peer: author, docId, update, isSafe } of this.edits) {
      const isDue = isSafe || !author.isClosed || Y.snapshotContainsUpdate(state, update)
      if (docId === doc.guid && isDue) Y.applyUpdate(plain, update)
    }
    assertEqualDocs({ [`${peer.name}'s ${doc.guid}`]: doc, 'plain Yjs': plain })
  }

  fail(fault: string) {
    this.faults.push(`at ${this.now()} ms, ${fault}`)
  }

  async #contentAt(host: Host, docId: string) {
    if (host.isRelay) return Y.encodeStateAsUpdate(this.#relayed.get(docId) ?? new Y.Doc())
    return host.ctx.documents.get(docId)?.room.content.diff(Uint8Array.of(0)) ?? stored(host, docId)
  }
}

const stored = ({ ctx }: Host, docId: string) =>
  (ctx.options.storage as StorageWithTools | undefined)?.read(docId)
