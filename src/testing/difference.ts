import * as Y from 'yjs'
import { SyncError } from '../base/errors.js'

interface NamedDoc {
  name: string
  doc: Y.Doc
}

const EXCERPT_LENGTH = 60
const LEAD_IN_LENGTH = 20

/** The part of a long text around one position. */
export function excerpt(text: string, at = 0): string {
  const start = Math.max(0, at - LEAD_IN_LENGTH)
  const end = start + EXCERPT_LENGTH
  return (start ? '…' : '') + text.slice(start, end) + (end < text.length ? '…' : '')
}

/** A `Y.Doc`, or what has one as its `doc`, such as a handle or a peer. */
export type DocOrHolder =
  | Y.Doc
  | {
      /** The document that is compared. */
      readonly doc: Y.Doc
    }

/**
 * Throws, saying where they differ, unless these documents have the same content and the same history.
 * Give them by name, as in `{ alice, bob }`, or as a list.
 */
export function assertEqualDocs(docs: Record<string, DocOrHolder> | readonly DocOrHolder[]): void
/** The same, with the documents as arguments. */
export function assertEqualDocs(first: DocOrHolder, second: DocOrHolder, ...more: DocOrHolder[]): void
export function assertEqualDocs(...given: unknown[]): void {
  const docs = given.length > 1 ? given : (given[0] ?? {})
  const entries = Array.isArray(docs)
    ? docs.map((doc, index): [string, unknown] => [`doc ${index + 1}`, doc])
    : Object.entries(docs)
  const named = entries.map(([name, value]) => ({ name, doc: toDoc(value) }))
  const nameOf = (id: number): string => named.find(({ doc }) => doc.clientID === id)?.name ?? `client ${id}`
  const [first, ...others] = named
  if (!first || !others.length) throw misuse()
  const lines = others.flatMap((other) => compareDocs(first, other, nameOf))
  if (lines.length) throw new SyncError('document-conflict', ['The documents differ:', ...lines].join('\n- '))
}

function toDoc(value: unknown): Y.Doc {
  const doc = value instanceof Y.Doc ? value : (value as { doc?: unknown } | undefined)?.doc
  if (doc instanceof Y.Doc) return doc
  throw misuse()
}

const misuse = (): SyncError =>
  new SyncError(
    'invalid-argument',
    'Give two or more documents by name, as in { alice, bob }; each a Y.Doc or a handle',
  )

/** An entry for each difference. Equal state vectors prove nothing, since deletions do not move them. */
export function compareDocs(a: NamedDoc, b: NamedDoc, nameOf: (clientId: number) => string): string[] {
  const lines = [...compareContent(a, b), ...missingFrom(a, b, nameOf), ...missingFrom(b, a, nameOf)]
  if (lines.length || Y.equalSnapshots(Y.snapshot(a.doc), Y.snapshot(b.doc))) return lines
  return [`${a.name} and ${b.name} look alike, but have deleted different items`]
}

function missingFrom(a: NamedDoc, b: NamedDoc, nameOf: (clientId: number) => string): string[] {
  return [...b.doc.store.clients.keys()].flatMap((id) => {
    const [has, all] = [Y.getState(a.doc.store, id), Y.getState(b.doc.store, id)]
    return has < all
      ? `${a.name} has ${has} of the ${all} insertions by ${nameOf(id)} that ${b.name} has`
      : []
  })
}

function compareContent(a: NamedDoc, b: NamedDoc): string[] {
  const [left, right] = [flatten(a.doc), flatten(b.doc)]
  const width = Math.max(a.name.length, b.name.length) + 1
  return [...new Set([...left.keys(), ...right.keys()])].flatMap((path) => {
    const [ours = '', theirs = ''] = [left.get(path), right.get(path)]
    if (ours === theirs) return []
    let at = 0
    while (ours[at] === theirs[at]) at++
    const row = (name: string, text: string): string =>
      `\n    ${`${name}:`.padEnd(width)} ${excerpt(text, at) || 'nothing'}`
    return `${path} differs${row(a.name, ours)}${row(b.name, theirs)}`
  })
}

/**
 * What a document shows, as text for each path. It reads Yjs's items, since `toJSON` omits formatting,
 * and gives nothing for a root that no code has asked for yet.
 */
function flatten(doc: Y.Doc): Map<string, string> {
  const texts = new Map<string, string>()

  const show = (value: unknown, path: string): string => {
    if (value instanceof Y.Doc) return `<subdocument ${value.guid}>`
    if (!(value instanceof Y.AbstractType)) return value === undefined ? 'undefined' : toJson(value)
    visit(value as Y.AbstractType<unknown>, path)
    return value instanceof Y.XmlElement ? `<${value.nodeName}>` : '<shared type>'
  }

  const visit = (type: Pick<Y.AbstractType<unknown>, '_map' | '_start'>, path: string): void => {
    for (const [key, { deleted, content }] of type._map) {
      if (!deleted) texts.set(`${path}.${key}`, show(content.getContent().at(-1), `${path}.${key}`))
    }
    const parts: string[] = []
    // Peers split the same text into different items, so neighbours are joined.
    let run = ''
    const endRun = (): void => {
      if (run) parts.push(JSON.stringify(run))
      run = ''
    }
    for (let item = type._start; item; item = item.right) {
      const { content, deleted } = item
      if (deleted) continue
      if (content instanceof Y.ContentString) run += content.str
      else {
        endRun()
        if (content instanceof Y.ContentFormat) parts.push(`<${content.key}=${toJson(content.value)}>`)
        for (const value of content.getContent()) parts.push(show(value, `${path}[${parts.length}]`))
      }
    }
    endRun()
    if (parts.length) texts.set(path, parts.join(', '))
  }

  for (const [name, root] of doc.share) visit(root, name || '(unnamed)')
  return texts
}

function toJson(value: unknown): string {
  // Bytes are spelled out first: a Node Buffer has a `toJSON` that the peer's plain array lacks.
  return JSON.stringify(value, function (this: Record<string, unknown>, key, part: unknown) {
    const raw = this[key]
    if (raw instanceof Uint8Array) return `bytes ${raw.join(' ')}`
    return typeof part === 'bigint' ? `${part}n` : part
  })
}
