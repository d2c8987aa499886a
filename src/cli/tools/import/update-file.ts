import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import * as decoding from 'lib0/decoding'
import * as Y from 'yjs'
import { quote, refusal } from '../../output.js'
import { idOfUpdateFile } from '../export/update-files.js'
import { readVersionList, versionFile, versionsFolderOf } from '../export/version-files.js'
import { addVersions } from '../versions.js'
import type { SourceDocument } from './source.js'

export async function updateFile(path: string, given?: string): Promise<SourceDocument> {
  const docId = given ?? (await idOfUpdateFile(path))
  return {
    docId,
    read: async () => [await readUpdate(path)],
    async addVersionsTo(storage, tally) {
      const folder = versionsFolderOf(path)
      if (!existsSync(folder)) return
      const put = async (id: string): Promise<boolean> => {
        const bytes = await readUpdate(versionFile(folder, id))
        await storage.withVersions(docId, (versions) => versions.write(id, [{ bytes }], true))
        return true
      }
      await addVersions(storage, docId, await readVersionList(folder), put, tally)
    },
  }
}

async function readUpdate(path: string): Promise<Uint8Array> {
  const bytes = new Uint8Array(await readFile(path))
  if (isWhole(bytes, Y.readUpdate)) return bytes
  if (bytes[0] === 0 && isWhole(bytes, Y.readUpdateV2)) return Y.convertUpdateFormatV2ToV1(bytes)
  throw refusal(
    `${quote(path)} is not one whole Yjs update. ` +
      'Give the raw bytes of Y.encodeStateAsUpdate, and not base64, JSON or other text.',
  )
}

/** Yjs ignores what follows an update, so it would take a V2 file, and many others, for an empty one. */
function isWhole(bytes: Uint8Array, read: (decoder: decoding.Decoder, doc: Y.Doc) => void): boolean {
  const decoder = decoding.createDecoder(bytes)
  try {
    read(decoder, new Y.Doc())
  } catch {
    return false
  }
  return decoder.pos === bytes.length
}
