import { equalityDeep } from 'lib0/function'
import { removeAwarenessStates, type Awareness } from 'y-protocols/awareness'
import { onPage } from '../base/page.js'
import { GONE, type PresenceEntry } from '../protocol/messages.js'
import type { Path } from './path.js'
import { PRESENCE_LIFETIME_MS, type Presence, type Viewer } from './presence.js'

type AwarenessChange = Record<'added' | 'updated' | 'removed', number[]>

export interface AwarenessHost {
  /** The origin that the `Awareness` reports for news from a path, or from none. */
  originOf(path?: Path): unknown
  /** Runs code that calls the user's listeners. */
  guard(action: () => void): void
}

/** Keeps the `Awareness` that user code holds in step with a room's presence, both ways. */
export class AwarenessBinding implements Viewer {
  readonly #presence: Presence
  readonly #awareness: Awareness
  readonly #host: AwarenessHost
  readonly #unwatchPage: () => void
  /** The id under which peers know this client, and the id that its document had then. */
  #id: number
  #docClientId: number

  constructor(presence: Presence, awareness: Awareness, host: AwarenessHost) {
    this.#presence = presence
    this.#awareness = awareness
    this.#host = host
    this.#id = awareness.clientID
    this.#docClientId = awareness.doc.clientID
    presence.viewer = this
    this.show(presence.list())
    awareness.on('update', this.#onUpdate)
    // Other tabs cannot see this one close.
    this.#unwatchPage = onPage('pagehide', this.#leave)
    this.announce()
  }

  get own(): PresenceEntry | undefined {
    return this.#presence.known.get(this.#id)
  }

  announce(): void {
    this.#followId()
    const state = this.#awareness.getLocalState()
    // Clock 0 is the `{}` that nobody has set. A server that opens a document stays unseen.
    if (state && this.#clock) this.#host.guard(() => this.#awareness.setLocalState(state))
  }

  contest({ clientId, clock, state }: PresenceEntry): boolean {
    if (clientId !== this.#id) return false
    // A step more, so that the answer does not pass for a renewal.
    if (this.#clock) this.#clock = clock + Number(state === GONE)
    if (state === GONE) this.announce()
    return true
  }

  keep({ clientId }: PresenceEntry): void {
    const meta = this.#awareness.meta.get(clientId)
    if (meta) meta.lastUpdated = Date.now()
  }

  show(entries: readonly PresenceEntry[], from?: Path): void {
    const others = entries.filter(({ clientId }) => clientId !== this.#id)
    this.#host.guard(() => apply(this.#awareness, others, this.#host.originOf(from)))
  }

  renew(now: number): void {
    this.#followId()
    const known = this.#presence.known.get(this.#id)
    if (!known || known.state === GONE || now - known.heardAt >= PRESENCE_LIFETIME_MS / 2) this.announce()
  }

  detach(): void {
    this.#awareness.off('update', this.#onUpdate)
    this.#unwatchPage()
    this.#leave()
    this.#presence.viewer = undefined
    const others = [...this.#presence.known.keys()].filter((clientId) => clientId !== this.#id)
    this.#host.guard(() => removeAwarenessStates(this.#awareness, others, this.#host.originOf()))
  }

  get #clock(): number {
    return this.#awareness.meta.get(this.#id)?.clock ?? 0
  }

  set #clock(least: number) {
    const meta = this.#awareness.meta.get(this.#id)
    if (meta) meta.clock = Math.max(meta.clock, least)
  }

  /** With a higher clock, which ends the entry by whatever paths a peer has it. */
  readonly #leave = (): void => {
    const { own } = this
    if (own && own.state !== GONE) this.#presence.set([{ ...own, clock: own.clock + 1, state: GONE }])
  }

  /** Yjs gives a document a new id when another uses its own, and apps set one. Editors expect the two to agree. */
  #followId(): boolean {
    const awareness = this.#awareness
    const { doc, states, meta } = awareness
    const old = this.#id
    if (doc.clientID !== this.#docClientId) awareness.clientID = this.#docClientId = doc.clientID
    if (awareness.clientID === old) return false
    this.#leave()
    const id = (this.#id = awareness.clientID)
    const state = states.get(id) ?? states.get(old)
    const last = meta.get(old)
    states.delete(old)
    if (state) states.set(id, state)
    if (last) meta.set(id, { ...last, clock: Math.max(last.clock, this.#clock) })
    return true
  }

  /** Another provider may share the `Awareness`, so any client in it can be news. */
  readonly #onUpdate = ({ added, updated, removed }: AwarenessChange): void => {
    const { known } = this.#presence
    const present = [...added, ...updated, ...(this.#followId() ? [this.#id] : [])]
    // This client may have left before, at a higher clock.
    const { own } = this
    if (own?.state === GONE && present.includes(this.#id)) this.#clock = own.clock + 1

    const entries = [...present, ...removed].flatMap((clientId) => {
      const clock = this.#awareness.meta.get(clientId)?.clock ?? 0
      const state = this.#awareness.states.get(clientId)
      const last = known.get(clientId)
      const isNews = state ? clock > (last?.clock ?? 0) : last && last.state !== GONE && clock >= last.clock
      return isNews ? { clientId, clock, state: JSON.stringify(state ?? null) } : []
    })
    this.#presence.set(entries)
  }
}

/**
 * What `applyAwarenessUpdate` does, for entries that have been read already. Unlike that, it takes a client
 * that returns with the clock it left with.
 */
function apply(awareness: Awareness, entries: readonly PresenceEntry[], origin: unknown): void {
  const { meta, states } = awareness
  const added: number[] = []
  const updated: number[] = []
  const changed: number[] = []
  const removed: number[] = []
  for (const { clientId, clock, state } of entries) {
    const before = states.get(clientId)
    const lastClock = (before === undefined ? undefined : meta.get(clientId)?.clock) ?? 0
    if (clock < lastClock || (clock === lastClock && state !== GONE)) continue
    meta.set(clientId, { clock, lastUpdated: Date.now() })
    if (state === GONE) {
      if (clientId !== awareness.clientID && states.delete(clientId)) removed.push(clientId)
      continue
    }
    const value = JSON.parse(state) as object
    states.set(clientId, value)
    if (before === undefined) added.push(clientId)
    else {
      updated.push(clientId)
      if (!equalityDeep(before, value)) changed.push(clientId)
    }
  }
  if (added.length > 0 || changed.length > 0 || removed.length > 0)
    awareness.emit('change', [{ added, updated: changed, removed }, origin])
  if (added.length > 0 || updated.length > 0 || removed.length > 0)
    awareness.emit('update', [{ added, updated, removed }, origin])
}
