export type { DocumentStorage } from './contract.js'
export { createStorage, type StorageOptions } from './create-storage.js'
export { memoryStorage } from './stores/memory.js'
export type {
  AppendCall,
  AppendedChunk,
  Chunk,
  ChunkEnd,
  ChunkSlice,
  RecordStore,
  StoreCall,
} from './record-store.js'
export type { DocumentStat, RepairReport, StorageWithTools } from './tools/tools.js'
