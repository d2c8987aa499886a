import { EventEmitter } from 'eventemitter3'
import type { Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import type { Provider } from './provider.js'

/* eslint-disable @typescript-eslint/no-explicit-any -- Only `any` fits Lexical's types without importing them. */

/** What Lexical calls on a provider. */
export interface LexicalProvider {
  /** Presence, as Lexical reads it. */
  awareness: Pick<Awareness, 'on' | 'off' | 'setLocalState' | 'setLocalStateField'> & {
    /** This editor's state. */
    getLocalState(): any
    /** The states of the other editors. */
    getStates(): Map<number, any>
  }
  /** Shows the document in the editor, and keeps it up to date. */
  connect(): void
  /** Stops updating the editor, and takes its caret away. The network is the `Provider`'s affair. */
  disconnect(): void
  /** Adds a listener. Only `sync` and `status` are ever emitted. */
  on(event: string, listener: (value: any) => void): void
  /** Removes a listener. */
  off(event: string, listener: (value: any) => void): void
}

/* eslint-enable @typescript-eslint/no-explicit-any */

/**
 * Lexical shows only what changes after it has bound to a document, so one that is already loaded would
 * look empty. Each editor therefore gets an empty copy, which is filled when Lexical calls `connect()`.
 */
class Mirror extends EventEmitter implements LexicalProvider {
  readonly doc = new Y.Doc()
  readonly awareness: LexicalProvider['awareness']
  readonly provider: Provider
  #isConnected = false
  #isFilled = false
  #isSynced = false

  constructor(provider: Provider) {
    super()
    this.provider = provider
    this.awareness = othersOnly(provider.awareness)
    this.doc.on('update', (update, origin) => {
      if (origin !== this) Y.applyUpdate(provider.doc, update, this)
    })
  }

  /** Whether its editor has gone, and has left it too full for the next. */
  get isSpent(): boolean {
    return this.#isFilled && !this.#isConnected
  }

  connect(): void {
    if (this.#isConnected) return
    this.#isConnected = this.#isFilled = true
    const { doc } = this.provider
    doc.on('update', this.#onUpdate)
    this.provider.on('status', this.#announce)
    Y.applyUpdate(this.doc, Y.encodeStateAsUpdate(doc, Y.encodeStateVector(this.doc)), this)
    this.#announce()
  }

  disconnect(): void {
    if (!this.#isConnected) return
    this.#isConnected = false
    this.provider.doc.off('update', this.#onUpdate)
    this.provider.off('status', this.#announce)
    this.awareness.setLocalStateField('focusing', false)
    this.#announce()
  }

  readonly #onUpdate = (update: Uint8Array, origin: unknown): void => {
    if (origin !== this) Y.applyUpdate(this.doc, update, this)
  }

  readonly #announce = (): void => {
    const isSynced = this.#isConnected && !!this.provider.connection?.synced
    if (isSynced === this.#isSynced) return
    this.#isSynced = isSynced
    this.emit('status', { status: isSynced ? 'connected' : 'disconnected' })
    // On `sync` Lexical may write the first paragraph, which a reader must not do.
    if (!this.provider.readOnly) this.emit('sync', isSynced)
  }
}

/** Lexical knows its own caret by its document's client id, and the copy has another than the awareness. */
function othersOnly(awareness: Awareness): LexicalProvider['awareness'] {
  return {
    getStates: () => new Map([...awareness.getStates()].filter(([id]) => id !== awareness.clientID)),
    getLocalState: () => awareness.getLocalState(),
    // Lexical replaces the whole state, which would drop the fields that the app has set.
    setLocalState: (state) => awareness.setLocalState(state && { ...awareness.getLocalState(), ...state }),
    setLocalStateField: (field, value) => awareness.setLocalStateField(field, value),
    on: awareness.on.bind(awareness),
    off: awareness.off.bind(awareness),
  }
}

const mirrors = new WeakMap<Y.Doc, Mirror>()

/** Makes the `providerFactory` of Lexical's `CollaborationPlugin`. It may be called in every render. */
export function lexicalProviderFactory(
  provider: Provider,
): (id: string, docs: Map<string, Y.Doc>) => LexicalProvider {
  return (id, docs) => {
    const doc = docs.get(id)
    const current = doc && mirrors.get(doc)
    if (current?.provider === provider && !current.isSpent) return current
    const mirror = new Mirror(provider)
    mirrors.set(mirror.doc, mirror)
    docs.set(id, mirror.doc)
    return mirror
  }
}
