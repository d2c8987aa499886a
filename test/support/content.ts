// What real editors put in a document: rich text as y-prosemirror lays it out, and a whiteboard's shapes.
// Everything here is seeded, so the same arguments give the same bytes.
import * as prng from 'lib0/prng'
import * as Y from 'yjs'

/** The edits in a page. They come to about 134 kB. */
export const PAGE_EDITS = 20_000

const AUTHORS = 5
const LETTERS = 'etaoin shrdlu'
const MARKS = ['bold', 'italic', 'link', 'code', 'comment']

/** One person at a rich-text editor. Each call is one edit, in one transaction. */
export function richTyping(doc: Y.Doc, seed = 1, body = doc.getXmlFragment('body')): () => void {
  const random = prng.create(seed)
  const upTo = (most: number) => prng.uint32(random, 0, most)
  let line: Y.XmlText | undefined
  let caret = 0

  const letter = () => line.insert(caret++, LETTERS[upTo(LETTERS.length - 1)])
  const backspace = () => (caret > 0 ? line.delete(--caret, 1) : letter())
  const mark = () =>
    caret > 3 ? line.format(caret - 3, 3, { [prng.oneOf(random, MARKS)]: { n: upTo(999_999) } }) : letter()

  function enter() {
    const paragraph = new Y.XmlElement('paragraph')
    body.insert(upTo(body.length), [paragraph])
    paragraph.setAttribute('textAlign', 'left')
    paragraph.push([(line = new Y.XmlText())])
    caret = 0
    letter()
  }

  function click() {
    line = (body.get(upTo(body.length - 1)) as Y.XmlElement).get(0) as Y.XmlText
    caret = upTo(line.length)
    letter()
  }

  const perHundred = [
    [enter, 3],
    [mark, 2],
    [backspace, 8],
    [click, 2],
    [letter, 85],
  ] as const
  const edits = perHundred.flatMap(([edit, share]) => Array<() => void>(share).fill(edit))
  return () => {
    // Someone else may have shortened the line.
    caret = Math.min(caret, line?.length ?? 0)
    doc.transact(line ? prng.oneOf(random, edits) : enter)
  }
}

/** Five people write, one after the other. Each seed has its own five. */
function write(doc: Y.Doc, edits: number, seed: number, body: Y.XmlFragment): void {
  const { clientID } = doc
  for (let author = 0; author < AUTHORS; author++) {
    // As long in bytes as the random ids of real clients.
    doc.clientID = 3 * 2 ** 30 + seed * AUTHORS + author
    const edit = richTyping(doc, doc.clientID, body)
    for (let made = 0; made < edits / AUTHORS; made++) edit()
  }
  doc.clientID = clientID
}

/** Rich text, in the fragment `body`. For more than a few pages' worth of edits, `book` is much quicker. */
export function page(edits = PAGE_EDITS, seed = 1): Y.Doc {
  const doc = new Y.Doc()
  write(doc, edits, seed, doc.getXmlFragment('body'))
  return doc
}

/** Many pages in one document, each in a section. A longer book begins with all of a shorter one. */
export function book(pages: number): Y.Doc {
  const doc = new Y.Doc()
  const { clientID } = doc
  doc.clientID = 3 * 2 ** 30
  for (let made = 0; made < pages; made++) doc.getXmlFragment('body').push([new Y.XmlElement('section')])
  doc.clientID = clientID
  const [sections, before] = [Y.encodeStateAsUpdate(doc), Y.encodeStateVector(doc)]
  // Each page is written apart, since an edit costs Yjs more for every author that its document has had.
  for (let nth = 0; nth < pages; nth++) {
    const draft = new Y.Doc()
    Y.applyUpdate(draft, sections)
    write(draft, PAGE_EDITS, nth + 1, draft.getXmlFragment('body').get(nth) as Y.XmlElement)
    Y.applyUpdate(doc, Y.encodeStateAsUpdate(draft, before))
  }
  return doc
}

/** One person at a whiteboard. Each call moves the given shape, by writing all of it again. */
export function dragging(doc: Y.Doc, seed = 1): (shape: number) => void {
  const random = prng.create(seed)
  const place = () => prng.real53(random) * 2000
  return (shape) => {
    const props = { w: 120, h: 80, color: 'blue', text: '' }
    doc
      .getMap('shapes')
      .set(`shape:${shape}`, { id: shape, type: 'geo', x: place(), y: place(), rotation: 0, props })
  }
}

/** A whiteboard: a map of shapes. */
export function board(shapes = 500, seed = 1): Y.Doc {
  const doc = new Y.Doc()
  const { clientID } = doc
  doc.clientID = 2 ** 30 + seed
  const draw = dragging(doc, seed)
  for (let shape = 0; shape < shapes; shape++) draw(shape)
  doc.clientID = clientID
  return doc
}

/** The rich text and the shapes, as a string that is equal for equal documents. */
export function contentOf(doc: Y.Doc): string {
  const shapes = doc.getMap('shapes')
  const sorted = [...shapes.keys()].sort().map((key) => shapes.get(key))
  return doc.getXmlFragment('body').toString() + JSON.stringify(sorted)
}
