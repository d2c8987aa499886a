import 'fake-indexeddb/auto'
import { describe } from 'vitest'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { tempDir } from '../storage/helpers.js'
import { cuttable, medium, member } from './helpers.js'
import { sharesHistory } from './in-a-cluster.js'
import { keepsHistory } from './in-every-store.js'

const at = (newPlace, open) => () => {
  const place = newPlace()
  return () => open(place)
}

describe('memory', () => keepsHistory(at(memoryStorage, ({ store }) => createStorage(store))))
describe('files', () => keepsHistory(at(tempDir, fileStorage)))
describe('IndexedDB', () => keepsHistory(at(() => crypto.randomUUID(), indexedDbStorage)))
describe("a user's store, written for the first release", () =>
  keepsHistory(
    at(memoryStorage, ({ store }) =>
      createStorage({ ...store, append: (docId, bytes) => store.append(docId, bytes) }),
    ),
  ))

describe('a cluster', () =>
  sharesHistory(() => {
    const [bus, { store }] = [medium(), memoryStorage()]
    return (options) => member(cuttable(bus), { storage: createStorage(store), ...options })
  }))
