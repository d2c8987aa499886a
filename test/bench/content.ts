// The rich documents of the benchmark, as bytes. Each is made once.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import * as Y from 'yjs'
import { CACHE } from '../support/checkout.js'
import { board, book, contentOf, dragging, page, richTyping } from '../support/content.js'
import type { Editor } from './typing.js'

const SHAPES = 500
const generator = readFileSync(new URL('../support/content.ts', import.meta.url))

/** Kept on disk until the generator changes, as a long book takes half a minute. */
function cached(name: string, make: () => Y.Doc): Uint8Array {
  const file = join(CACHE, `${name}-${createHash('sha256').update(generator).digest('hex').slice(0, 12)}.yjs`)
  if (!existsSync(file)) {
    mkdirSync(CACHE, { recursive: true })
    writeFileSync(`${file}.${process.pid}`, Y.encodeStateAsUpdate(make()))
    renameSync(`${file}.${process.pid}`, file)
  }
  return new Uint8Array(readFileSync(file))
}

export const pageState = () => cached('page', () => page())
export const bookState = (pages: number) => cached(`book-${pages}`, () => book(pages))
export const boardState = () => Y.encodeStateAsUpdate(board(SHAPES))

function docOf(updates: Uint8Array[]): Y.Doc {
  const doc = new Y.Doc()
  doc.transact(() => updates.forEach((update) => Y.applyUpdate(doc, update)))
  return doc
}

/** The rich text and the shapes that these updates make. */
export const readContent = (updates: Uint8Array[]) => contentOf(docOf(updates))

/** The whole state of a client that has applied these updates. */
export const stateOf = (updates: Uint8Array[]) => Y.encodeStateAsUpdate(docOf(updates))

function richEditor(doc: Y.Doc, seed: number, body?: Y.XmlFragment) {
  const edit = richTyping(doc, seed + 1, body)
  return () => {
    edit()
    const item = Y.createID(doc.clientID, Y.getState(doc.store, doc.clientID) - 1)
    const anchor = new Y.RelativePosition(null, null, item, -1)
    return { anchor, head: anchor }
  }
}

export const pageEditor: Editor = richEditor

/** Edits a book's first page. */
export const bookEditor: Editor = (doc, seed) =>
  richEditor(doc, seed, doc.getXmlFragment('body').get(0) as Y.XmlElement)

/** Drags one shape. */
export const boardEditor: Editor = (doc, seed) => {
  const drag = dragging(doc, seed + 1)
  const shape = seed % SHAPES
  return () => {
    drag(shape)
    const { x, y } = doc.getMap<{ x: number; y: number }>('shapes').get(`shape:${shape}`)
    return { x, y }
  }
}
