import * as Y from './yjs.js'
import { inflated, type EncodedUpdate } from './encoded.js'

export interface Replayed {
  doc: Y.Doc
  /** One error for each update that had to be left out. */
  failures: unknown[]
}

/** Whether the document holds updates that wait for others which it has not seen. */
export const hasWaiting = (doc: Y.Doc): boolean => !!(doc.store.pendingStructs ?? doc.store.pendingDs)

export function dropWaiting(doc: Y.Doc): void {
  doc.store.pendingStructs = doc.store.pendingDs = null
}

/**
 * Builds a document from its updates. An update that throws leaves a document half changed, so the
 * build starts again without it: one bad update never makes the rest unloadable.
 */
export function replay(updates: readonly EncodedUpdate[], gc: boolean): Replayed {
  const failures: unknown[] = []
  // A waiting update throws only when a later, sound one releases it. So a step that throws is first
  // tried with the waiting updates dropped, and left out only if it throws even then.
  const suspicion = new Map<number, 'waiting' | 'itself'>()
  // One transaction for all is faster, but cannot tell which update is at fault.
  let together = true
  for (;;) {
    const doc = new Y.Doc({ gc })
    let step = 0
    let waited = false
    const applyAll = (): void => {
      for (const update of updates) {
        if (suspicion.get(step) === 'waiting') dropWaiting(doc)
        waited = hasWaiting(doc)
        if (suspicion.get(step) !== 'itself') apply(doc, update)
        step++
      }
    }
    try {
      if (together) Y.transact(doc, applyAll, null, false)
      else applyAll()
      return { doc, failures }
    } catch (error) {
      if (!together) {
        if (!suspicion.has(step)) failures.push(error)
        suspicion.set(step, (waited as boolean) ? 'waiting' : 'itself')
      }
      together = false
    }
  }
}

function apply(doc: Y.Doc, update: EncodedUpdate): void {
  if (update.v2) Y.applyUpdateV2(doc, update.bytes)
  else Y.applyUpdate(doc, inflated(update))
}
