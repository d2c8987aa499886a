// All of Yjs that a browser's core calls. Through one import, a bundle that leaves Yjs out spells each name once.
export type * from 'yjs'
export {
  applyUpdate,
  applyUpdateV2,
  compareIDs,
  ContentFormat,
  ContentString,
  decodeStateVector,
  decodeUpdate,
  diffUpdate,
  Doc,
  encodeStateAsUpdate,
  encodeStateVector,
  findIndexSS,
  getState,
  ID,
  Item,
  iterateDeletedStructs,
  mergeUpdates,
  parseUpdateMeta,
  transact,
  UpdateEncoderV1,
} from 'yjs'
