import { setTimeout } from 'node:timers/promises'
import * as prng from 'lib0/prng'
import * as Y from 'yjs'
import type { Client } from './client.js'
import { presenceFrame, updateFrame } from './frames.js'
import { FIRST_CLIENT_ID } from './trace.js'

/** What one person types. The cursor moves with each keystroke. */
export interface Script {
  clientId: number
  updates: Uint8Array[]
  keystrokes: { frames: Uint8Array[]; clock: number; isInsert: boolean }[]
}

/** Returns a function that makes one edit, and gives the cursor after it. */
export type Editor = (doc: Y.Doc, seed: number) => () => object

/** Types in the middle of a plain text. One keystroke in ten is a backspace. */
export const plainText: Editor = (doc, seed) => {
  const random = prng.create(seed + 1)
  const text = doc.getText('body')
  const start = text.length >> 1
  let position = start
  return () => {
    if (position === start || random.next() >= 0.1) text.insert(position++, prng.letter(random))
    else text.delete(--position, 1)
    const anchor = Y.createRelativePositionFromTypeIndex(text, position, -1)
    return { anchor, head: anchor }
  }
}

/** `base` is the document that is typed into. */
export function script(seed: number, keystrokeCount: number, base?: Uint8Array, editor = plainText): Script {
  const doc = new Y.Doc()
  if (base) Y.applyUpdate(doc, base)
  const clientId = (doc.clientID = FIRST_CLIENT_ID + 1 + seed)
  const updates: Uint8Array[] = []
  doc.on('update', (update) => updates.push(update))
  const edit = editor(doc, seed)
  const keystrokes = Array.from({ length: keystrokeCount }, (_, index) => {
    const before = Y.getState(doc.store, clientId)
    const state = { user: { name: `User ${seed}`, color: '#30bced' }, cursor: edit() }
    const frames = [updateFrame(updates[index]), presenceFrame(clientId, index + 1, state)]
    const clock = Y.getState(doc.store, clientId)
    return { frames, clock, isInsert: clock > before }
  })
  return { clientId, updates, keystrokes }
}

/** A client with a script, and when it sent each keystroke. */
export interface Typist extends Script {
  client: Client
  sentAt: number[]
}

export const typist = (client: Client, script: Script): Typist => ({ ...script, client, sentAt: [] })

/** Each typist sends a keystroke every `intervalMs`, from a seeded start of its own. */
export async function type(typists: Typist[], intervalMs: number): Promise<void> {
  const random = prng.create(typists.length)
  const events = typists.flatMap(({ client, keystrokes, sentAt }) => {
    const phase = random.next()
    return keystrokes.map(({ frames }, index) => ({
      dueAt: (index + phase) * intervalMs,
      frames: frames.map((frame) => client.prepare(frame)),
      socket: client.socket,
      sentAt,
    }))
  })
  events.sort((a, b) => a.dueAt - b.dueAt)
  const startedAt = performance.now()
  let yieldedAt = startedAt
  for (const { dueAt, frames, socket, sentAt } of events) {
    const now = performance.now()
    // When it runs late it still pauses to read, or the delays measured would be its own.
    if (startedAt + dueAt > now || now - yieldedAt > 2) {
      await (startedAt + dueAt > now ? setTimeout(startedAt + dueAt - now) : new Promise(setImmediate))
      yieldedAt = performance.now()
    }
    sentAt.push(performance.now())
    for (const frame of frames) socket.send(frame)
  }
}

/** For each character that another typed, how long it took to reach this reader. */
export function delaysMs(reader: Client, typists: Typist[]): number[] {
  const others = typists.filter(({ client }) => client !== reader)
  const progress = new Map(others.map((other) => [other.clientId, { ...other, next: 0 }]))
  const delays: number[] = []
  for (const [index, frame] of reader.received.entries()) {
    if (!frame.hasUpdate) continue
    for (const [clientId, clock] of frame.clocks) {
      const author = progress.get(clientId)
      for (; author && author.keystrokes[author.next]?.clock <= clock; author.next++) {
        const { isInsert } = author.keystrokes[author.next]
        if (isInsert) delays.push(reader.receivedAt[index] - author.sentAt[author.next])
      }
    }
  }
  return delays
}

/** How long each keystroke waited for its ack, which only Hocuspocus's protocol has. */
export function ackDelaysMs({ client, sentAt }: Typist): number[] {
  const ackedAt = client.receivedAt.filter(
    (at, index) => client.received[index].kind === 'ack' && at > sentAt[0],
  )
  return ackedAt.slice(0, sentAt.length).map((at, index) => at - sentAt[index])
}

/** Whether the reader has everyone else's last cursor. */
export function hasLastCursors(reader: Client, typists: Typist[]): boolean {
  const frames = reader.received.filter(({ kind }) => kind === 'presence')
  return typists.every(
    ({ client, clientId, keystrokes }) =>
      client === reader ||
      frames.findLast(({ clocks }) => clocks.has(clientId))?.clocks.get(clientId) === keystrokes.length,
  )
}
