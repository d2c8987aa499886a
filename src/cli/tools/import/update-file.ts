import { readFile } from 'node:fs/promises'
import * as decoding from 'lib0/decoding'
import * as Y from 'yjs'
import { quote, refusal } from '../../output.js'
import { idOfUpdateFile } from '../update-files.js'
import type { SourceDocument } from './source.js'

export async function updateFile(path: string, docId?: string): Promise<SourceDocument> {
  const read = async (): Promise<Uint8Array[]> => {
    const bytes = new Uint8Array(await readFile(path))
    if (isWhole(bytes, Y.readUpdate)) return [bytes]
    if (bytes[0] === 0 && isWhole(bytes, Y.readUpdateV2)) return [Y.convertUpdateFormatV2ToV1(bytes)]
    throw refusal(
      `${quote(path)} is not one whole Yjs update. ` +
        'Give the raw bytes of Y.encodeStateAsUpdate, and not base64, JSON or other text.',
    )
  }
  return { docId: docId ?? (await idOfUpdateFile(path)), read }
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
