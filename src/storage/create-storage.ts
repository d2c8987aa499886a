import { steadily, type Source } from './reading/chunk-reader.js'
import { guard } from './guarded-store.js'
import { diff, stat } from './tools/partial-read.js'
import type { RecordStore } from './record-store.js'
import { findFaults, repair } from './tools/repair.js'
import { OpenDocument } from './writing/stored-document.js'
import type { StorageWithTools } from './tools/tools.js'
import { Turns } from './writing/turns.js'
import { add, compact, read } from './tools/whole-document.js'

/**
 * Makes storage out of any place that keeps bytes. It adds the record format, grouped and retried
 * writes, compaction and the tools. Test the result with `checkStorage` from `ysync-connector/testing`.
 */
export function createStorage(store: RecordStore): StorageWithTools {
  const guarded = guard(store)
  const turns = new Turns()
  const unsure = new Set<string>()
  const run = <T>(docId: string, tool: (source: Source) => Promise<T>): Promise<T> =>
    turns.take(docId, () => steadily(() => tool({ store: guarded, docId })))

  return {
    store,
    open: (docId, host) =>
      new OpenDocument({ store: guarded, docId, unsure, inTurn: (task) => turns.take(docId, task) }, host),
    list: () => turns.take(Symbol(), async () => (await guarded.list()).sort()),
    delete: (docId) => run(docId, () => guarded.delete(docId)),
    close: () => turns.takeAll(() => guarded.close()),
    stat: (docId) => run(docId, stat),
    diff: (docId, stateVector) => run(docId, (source) => diff(source, stateVector)),
    read: (docId) => run(docId, read),
    add: (docId, update) => run(docId, (source) => add(source, update)),
    compact: (docId) => run(docId, compact),
    verify: (docId) => run(docId, async (source) => [...(await findFaults(source)).values()]),
    repair: (docId) => run(docId, repair),
  }
}
