import { describe, SyncError } from '../base/errors.js'
import { ignore } from '../base/promises.js'
import { NO_STATE } from '../updates/encoded.js'
import { Calls } from './calls.js'
import { checkedStore } from './checked-store.js'
import { KeyedQueue } from './keyed-queue.js'
import { versionsId } from './lives/companions.js'
import { end } from './lives/end.js'
import { isStored, listDocuments } from './lives/listing.js'
import { removeVersions, storedVersions } from './lives/versions.js'
import { retryIfChanged, type Source } from './reading/chunk-reader.js'
import { withoutTornWrite } from './reading/torn.js'
import type { RecordStore } from './record-store.js'
import { readRecords, writeRecords } from './tools/copy.js'
import { diff, stat } from './tools/partial-read.js'
import { findFaults, repair } from './tools/repair.js'
import type { StorageWithTools } from './tools/tools.js'
import { add, compact, read } from './tools/whole-document.js'
import { Backlog } from './writing/backlog.js'
import { OpenDocument } from './writing/stored-document.js'

type Tool<T> = (source: Source) => Promise<T>

/** Options that every store takes. */
export interface StorageOptions {
  /**
   * The newest format version to write. Version 2 deflates snapshots to under half the size, and every
   * process that shares the store must be able to read it. Default: 2 for `fileStorage` and `memoryStorage`, else 1.
   */
  format?: 1 | 2 | undefined
}

/**
 * Makes storage out of any place that keeps bytes. It adds the record format, grouped and retried
 * writes, compaction and the tools. Test the result with `checkStorage` from `ysync-connector/testing`.
 */
export function createStorage(store: RecordStore, { format = 1 }: StorageOptions = {}): StorageWithTools {
  if (![1, 2].includes(format))
    throw new SyncError('invalid-argument', `format must be 1 or 2; got ${describe(format)}`)
  return buildStorage(store, 'reject', format)
}

/** `onTorn` is what `stat`, `diff` and `read` do when they meet a torn write. */
export function buildStorage(
  store: RecordStore,
  onTorn: 'reject' | 'skip',
  format?: 1 | 2,
): StorageWithTools {
  const calls = new Calls()
  const queue = new KeyedQueue()
  const backlog = new Backlog()
  const unsure = new Set<string>()
  /** Calls that belong to no open document wait as long as those of the last one opened. */
  let timeoutMs: number | undefined
  const checked = checkedStore(store, (action, bytes) => calls.run(action, bytes, timeoutMs))

  const run = <T>(docId: string, tool: Tool<T>): Promise<T> =>
    queue.run(docId, () => retryIfChanged(() => tool({ store: checked, docId, format })))
  const look = <T>(docId: string, tool: Tool<T>): Promise<T> =>
    run(docId, onTorn === 'skip' ? (source) => withoutTornWrite(source, tool) : tool)

  return {
    store,
    open(docId, host) {
      timeoutMs = host.timeoutMs
      const exclusively = <T>(task: () => Promise<T>): Promise<T> => queue.run(docId, task)
      const failures = (): number => calls.failures
      return new OpenDocument({ store: checked, docId, format, unsure, backlog, exclusively, failures }, host)
    },
    attach(docId, room, host) {
      return this.open(docId, {
        clock: room.env.clock,
        timeoutMs: room.env.limits.timeoutMs,
        keepsHistory: () => !room.gc,
        firstContent: () => host.firstContent(),
        state: async () => [await room.content.diff(NO_STATE)],
        stateVector: () => room.content.stateVector(),
        load: () => room.load(),
        onError: (error) => host.onError(error),
        onStored: () => host.onStored(),
        onEnded: (reason) => host.onEnded(reason),
      })
    },
    list: () => queue.run(Symbol(), () => listDocuments(checked)),
    isStored: (docId) => run(docId, () => isStored(checked, docId)),
    listAll: () => queue.run(Symbol(), async () => (await checked.list()).sort()),
    delete: (docId) => run(docId, (source) => checked.delete(docId).then(() => removeVersions(source))),
    end: (docId, options) => queue.run(docId, () => end({ store: checked, docId, format }, options)),
    withVersions: (docId, task) =>
      queue.run(versionsId(docId), () => task(storedVersions({ store: checked, docId, format }))),
    close: () =>
      queue.runAlone(async () => {
        const { refusal } = calls
        calls.refusal = undefined
        const closing = checked.close()
        // A store that was given up on may never finish closing either.
        if (refusal) closing.catch(ignore)
        else await closing
      }),
    status: () => backlog.status(),
    observeWrites: (listener) => backlog.observe(listener),
    giveUp() {
      const error = backlog.giveUp()
      calls.abortAll(error ?? new SyncError('closed', 'The storage was closed before the store answered'))
      return error
    },
    stat: (docId) => look(docId, stat),
    diff: (docId, stateVector) => look(docId, (source) => diff(source, stateVector)),
    read: (docId) => look(docId, read),
    add: (docId, update) => run(docId, (source) => add(source, update)),
    compact: (docId) => run(docId, compact),
    verify: (docId) => run(docId, async (source) => [...(await findFaults(source)).values()]),
    repair: (docId) => run(docId, repair),
    records: (docId) => run(docId, readRecords),
    async copyFrom(from, docId, { replace = false } = {}) {
      const records = await from.records(docId)
      if (records.length > 0) await run(docId, (source) => writeRecords(source, records, replace))
      return records.length > 0
    },
  }
}
