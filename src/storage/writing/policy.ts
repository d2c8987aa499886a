/** How much of a document is compacted, and how much has been appended since. */
export interface Sizes {
  compactedBytes: number
  looseBytes: number
  looseRecords: number
}

/** Says whether compaction is due. Each waits in proportion to the snapshot, so total writing is linear. */
export type Policy = (sizes: Sizes) => boolean

export const noSizes = (): Sizes => ({ compactedBytes: 0, looseBytes: 0, looseRecords: 0 })

/**
 * Patient, because a snapshot's bytes cost about ten times as much to replay as appended ones. Records
 * are counted too, because each is a row to list and a header to visit.
 */
export const WHILE_IN_USE: Policy = ({ compactedBytes, looseBytes, looseRecords }) =>
  looseBytes > Math.max(2 * 1024 * 1024, compactedBytes * 4) ||
  looseRecords > Math.max(1000, compactedBytes / 2048)

export const AT_REST: Policy = ({ compactedBytes, looseBytes, looseRecords }) =>
  looseBytes > Math.max(64 * 1024, compactedBytes / 4) || looseRecords > Math.max(32, compactedBytes / 8192)
