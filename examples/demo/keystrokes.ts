import * as Y from 'yjs'
import type { Patch, Trace } from './trace.js'

/** One transaction of a trace, as the Yjs update that its author's editor made. */
export interface Keystroke {
  author: number
  update: Uint8Array
  /** The state vector that the author had reached, if others' edits have arrived since the last keystroke. */
  seen: Uint8Array | undefined
}

interface Author {
  doc: Y.Doc
  /** The indexes of this author's transactions. */
  typed: number[]
  /** How many of each author's transactions the document has. */
  version: Map<number, number>
}

const MAX_AUTHORS = 32
const SURROGATE = /[\ud800-\udfff]/

/**
 * A position in a trace refers to exactly the text that its author saw, which a live peer cannot be
 * held at. So each author gets a private document here, and is shown just the edits that they had seen.
 * A sequential trace is split into `turns`, which go round `players` authors.
 */
export function toKeystrokes(trace: Trace, players: number, turns: number): Keystroke[] {
  const { startContent, endContent, txns } = trace
  const hasAstral =
    SURROGATE.test(startContent) ||
    txns.some(({ patches }) => patches.some((patch) => SURROGATE.test(patch[2])))
  const authors = new Map<number, Author>()
  const keystrokes: Keystroke[] = []
  const versions: Map<number, number>[] = []

  const type = (id: number, patches: Patch[], parents: number[]): void => {
    const author = authors.get(id) ?? newAuthor(id)
    if (authors.set(id, author).size > MAX_AUTHORS)
      throw new Error(`brings in more than ${MAX_AUTHORS} agents`)
    const version = merge(parents.flatMap((parent) => versions[parent] ?? []))
    if ((version.get(id) ?? 0) < author.typed.length)
      throw new Error("does not follow its agent's last transaction")

    const unseen = [...version].flatMap(
      ([other, count]) => authors.get(other)?.typed.slice(author.version.get(other), count) ?? [],
    )
    applyAll(
      author.doc,
      unseen.sort((a, b) => a - b).flatMap((index) => keystrokes[index] ?? []),
    )
    const seen = unseen.length ? Y.encodeStateVector(author.doc) : undefined
    author.version = version.set(id, author.typed.push(keystrokes.length))
    versions.push(version)
    keystrokes.push({ author: id, update: edit(author.doc, patches, hasAstral), seen })
  }

  // The start content is keystroke 0, so transaction n is keystroke n + 1.
  type(0, [[0, 0, startContent]], [])
  txns.forEach(({ patches, agent = 0, parents }, index) => {
    try {
      if (parents) type(agent, patches, [0, ...parents.map((parent) => parent + 1)])
      else type(Math.floor((index * turns) / txns.length) % players, patches, [index])
    } catch (cause) {
      throw new Error(`txns[${index}] ${(cause as Error).message}`, { cause })
    }
  })

  const whole = new Y.Doc()
  applyAll(whole, keystrokes)
  if (whole.getText('body').toJSON() !== endContent)
    throw new Error('its edits do not lead to its "endContent"')
  return keystrokes
}

/** Yjs orders concurrent insertions at one place by client id, and the traces order them by agent. */
function newAuthor(agent: number): Author {
  const doc = new Y.Doc()
  doc.clientID = agent
  return { doc, typed: [], version: new Map() }
}

function merge(versions: Map<number, number>[]): Map<number, number> {
  const merged = new Map<number, number>()
  for (const version of versions) {
    for (const [id, count] of version) merged.set(id, Math.max(count, merged.get(id) ?? 0))
  }
  return merged
}

function applyAll(doc: Y.Doc, keystrokes: Keystroke[]): void {
  if (!keystrokes.length) return
  doc.transact(() => keystrokes.forEach(({ update }) => Y.applyUpdate(doc, update)))
}

/** Applies patches in one transaction, and returns its update. */
function edit(doc: Y.Doc, patches: Patch[], hasAstral: boolean): Uint8Array {
  const text = doc.getText('body')
  let made: Uint8Array = Uint8Array.of(0, 0)
  const keep = (update: Uint8Array) => (made = update)
  doc.on('update', keep)
  doc.transact(() => {
    for (const [position, deleteCount, insertText] of patches) {
      // A trace counts code points, and Yjs counts UTF-16 units.
      const points = hasAstral ? Array.from(text.toJSON()) : undefined
      const indexOf = (at: number) => points?.slice(0, at).join('').length ?? at
      const { length } = points ?? text
      if (position + deleteCount > length)
        throw new Error(`reaches position ${position + deleteCount} in a text of ${length}`)
      const start = indexOf(position)
      text.delete(start, indexOf(position + deleteCount) - start)
      text.insert(start, insertText)
    }
  })
  doc.off('update', keep)
  return made
}
