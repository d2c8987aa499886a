import { setImmediate as nextTurn } from 'node:timers/promises'
import * as Y from 'yjs'
import { createContext, handleConnector, type Connection, type TransportFactory } from 'ysync-connector'
import type { Keystroke } from './keystrokes.js'

export const DOC_ID = 'demo'
/** Only a broken run waits this long for anything. */
export const PATIENCE_MS = 30_000
const KEYSTROKES_PER_TURN = 20

/** A line to type, or recorded keystrokes to enter. */
export type Job = string | Keystroke[]

export interface View {
  /** The whole document, as a Yjs update. */
  state: Uint8Array
  /** How many people are present. */
  present: number
}

/** Someone at a keyboard, in this thread or another. */
export interface Typist {
  readonly name: string
  perform(job: Job): Promise<void>
  view(): Promise<View>
  close(): Promise<unknown>
}

/** A peer: a context of its own, with the document open. */
export class Person implements Typist {
  readonly name: string
  readonly #ctx = createContext()
  readonly #handle = this.#ctx.open(DOC_ID)

  constructor(name: string) {
    this.name = name
    this.#handle.awareness.setLocalState({ name })
  }

  connect(factory: TransportFactory): Connection {
    return handleConnector(this.#ctx, DOC_ID, factory)
  }

  perform(job: Job): Promise<void> {
    return typeof job === 'string' ? this.#type(job) : this.#enter(job)
  }

  view(): Promise<View> {
    const { doc, awareness } = this.#handle
    return Promise.resolve({ state: Y.encodeStateAsUpdate(doc), present: awareness.getStates().size })
  }

  close(): Promise<void> {
    return this.#ctx.close()
  }

  /** Adds a line, a character at a time, while others' edits move it about. */
  async #type(line: string): Promise<void> {
    const { doc } = this.#handle
    const text = doc.getText('body')
    text.insert(text.length, `${this.name}: \n`)
    const cursor = Y.createRelativePositionFromTypeIndex(text, text.length - 1)
    for (const character of line) {
      text.insert(Y.createAbsolutePositionFromRelativePosition(cursor, doc)?.index ?? 0, character)
      await nextTurn()
    }
  }

  /** Enters each keystroke once the edits that its author had seen have come over the network. */
  async #enter(keystrokes: Keystroke[]): Promise<void> {
    for (const [index, { update, seen }] of keystrokes.entries()) {
      if (seen) await this.#reach(seen)
      Y.applyUpdate(this.#handle.doc, update)
      if (index % KEYSTROKES_PER_TURN === 0) await nextTurn()
    }
  }

  async #reach(stateVector: Uint8Array): Promise<void> {
    const { doc } = this.#handle
    const clocks = [...Y.decodeStateVector(stateVector)]
    while (clocks.some(([client, clock]) => Y.getState(doc.store, client) < clock)) {
      await new Promise<void>((resolve, reject) => {
        const timer = setTimeout(
          reject,
          PATIENCE_MS,
          new Error(`${this.name} waited in vain for the others' edits`),
        )
        doc.once('update', () => {
          clearTimeout(timer)
          resolve()
        })
      })
    }
  }
}
