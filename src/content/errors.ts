import { SyncError } from '../base/errors.js'

/** Without its snapshot, a document would pass for blank. */
export const damagedSnapshot = (): SyncError =>
  new SyncError('storage-damaged', 'The snapshot of the document cannot be applied; restore or repair it')
