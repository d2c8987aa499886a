import 'fake-indexeddb/auto'
import { describe, expect, it } from 'vitest'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { fileStorage } from 'ysync-connector/storage/file'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { tempDir } from '../storage/helpers.js'
import { DOC } from '../support/peers.js'
import { cuttable, medium, member, writer } from './helpers.js'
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

it('a server of a cluster that cannot read the store gives no stale copy', async () => {
  const { store } = memoryStorage()
  let isDown = false
  const chunks = (docId) =>
    isDown && docId === DOC ? Promise.reject(new Error('down')) : store.chunks(docId)
  const storage = createStorage({ ...store, chunks })
  const { server, url } = await member(cuttable(medium()), { storage, versions: true })
  await writer(url, 'text')
  isDown = true
  await expect(server.versions.save(DOC)).rejects.toMatchObject({ code: 'storage-failed' })
  expect(await server.versions.list(DOC)).toEqual([])
})
