import type { Content } from '../../content/content.js'
import type { Past } from '../../storage/contract.js'
import type { EncodedUpdate } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { Edits } from './rows.js'

/** Past this, someone is believed without a look. */
const MAX_DOUBTS = 16

interface Doubt {
  update: Uint8Array
  before: EncodedUpdate[]
  at: number
}

/**
 * Who has changed one document since the store was last told. A client also reports deletions that Yjs
 * made by itself, such as of a map's overwritten value, and those are no edits of its user.
 */
export class Editors {
  readonly #edits: Edits = new Map()
  /** Only a `Y.Doc` can tell, so it is put off: nearly everyone who deletes soon inserts too. */
  readonly #doubts = new Map<string, Doubt[]>()

  /** `past` says in which life they edited. */
  constructor(readonly past: Past) {}

  add(editor: string, update: Uint8Array, content: Content): void {
    const at = Date.now()
    if (editor && !update[0] && !this.#edits.has(editor)) {
      const doubts = this.#doubts.get(editor) ?? []
      const all = content.updates()
      const index = all.findLastIndex(({ bytes }) => bytes === update)
      if (index >= 0 && doubts.length < MAX_DOUBTS) {
        return void this.#doubts.set(editor, [...doubts, { update, before: all.slice(0, index), at }])
      }
    }
    this.#note(editor, at)
  }

  /** Takes back edits that could not be stored. */
  restore(edits: Edits): void {
    for (const [editor, { first, last }] of edits) for (const at of [first, last]) this.#note(editor, at)
  }

  async settle(): Promise<Edits> {
    for (const [editor, doubts] of this.#doubts) {
      for (const { update, before, at } of doubts) {
        const isEdit = await Promise.resolve(run('isEdit', before, update, true)).catch(() => true)
        if (!isEdit) continue
        this.#note(editor, at)
        break
      }
    }
    return this.#edits
  }

  #note(editor: string, at: number): void {
    const known = this.#edits.get(editor)
    if (!known) {
      this.#edits.set(editor, { first: at, last: at })
      this.#doubts.delete(editor)
    } else if (at > known.last) known.last = at
    else known.first = Math.min(known.first, at)
  }
}
