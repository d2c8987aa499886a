import { readFileSync } from 'node:fs'
import { basename } from 'node:path'
import { gunzipSync } from 'node:zlib'
import * as prng from 'lib0/prng'
import * as Y from 'yjs'

type Patch = [position: number, deleteCount: number, insertText: string]

/** One person's editing. Each edit is one transaction. */
export interface Trace {
  name: string
  edits: Patch[][]
  endText: string
}

/** Five bytes on the wire, like most of the ids that Yjs picks. */
export const FIRST_CLIENT_ID = 2 ** 31

/** Reads the format of github.com/josephg/editing-traces, gzipped or not. */
export function readTrace(path: string): Trace {
  const bytes = readFileSync(path)
  const { txns, endContent, numAgents } = JSON.parse(`${bytes[0] === 0x1f ? gunzipSync(bytes) : bytes}`)
  if (!Array.isArray(txns) || typeof endContent !== 'string' || numAgents > 1) {
    throw new Error(`${path} is not one person's trace, of the form { endContent, txns: [{ patches }] }`)
  }
  return { name: basename(path), edits: txns.map(({ patches }) => patches), endText: endContent }
}

/** Typing with backspaces, jumps, and now and then a selection typed over. */
export function syntheticTrace(editCount: number): Trace {
  const random = prng.create(editCount)
  const edits: Patch[][] = []
  let text = ''
  let cursor = 0
  while (edits.length < editCount) {
    if (random.next() < 0.08) cursor = prng.int32(random, 0, text.length)
    const roll = random.next()
    const deleteCount = Math.min(cursor, roll < 0.02 ? prng.int32(random, 2, 30) : roll < 0.17 ? 1 : 0)
    const inserted = deleteCount === 1 ? '' : deleteCount ? prng.word(random, 1, 20) : prng.letter(random)
    cursor -= deleteCount
    edits.push([[cursor, deleteCount, inserted]])
    text = text.slice(0, cursor) + inserted + text.slice(cursor + deleteCount)
    cursor += inserted.length
  }
  return { name: 'synthetic typing', edits, endText: text }
}

/** The same editing, done several times, each time after the text of the last. */
export function repeated({ name, edits, endText }: Trace, times: number): Trace {
  const shifted = (offset: number) =>
    edits.map((patches) => patches.map(([position, ...rest]): Patch => [position + offset, ...rest]))
  const all = Array.from({ length: times }, (_, index) => shifted(index * endText.length))
  return { name, edits: all.flat(), endText: endText.repeat(times) }
}

/** A trace as Yjs sees it: the update of each edit, and the finished document. */
export function record({ edits, endText }: Trace) {
  const doc = new Y.Doc()
  doc.clientID = FIRST_CLIENT_ID
  const text = doc.getText('body')
  const updates: Uint8Array[] = []
  doc.on('update', (update) => updates.push(update))
  for (const patches of edits) {
    doc.transact(() => {
      for (const [position, deleteCount, insertText] of patches) {
        text.delete(position, deleteCount)
        text.insert(position, insertText)
      }
    })
  }
  return { updates, state: Y.encodeStateAsUpdate(doc), endText }
}

/** The text that these updates make. */
export function textOf(updates: Uint8Array[]): string {
  const doc = new Y.Doc()
  doc.transact(() => updates.forEach((update) => Y.applyUpdate(doc, update)))
  return doc.getText('body').toString()
}
