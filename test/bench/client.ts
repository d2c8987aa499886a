import { WebSocket } from 'ws'
import * as Y from 'yjs'
import type { Contender } from './contenders.js'
import { nameOf, NO_STATE, NO_TOKEN, NO_UPDATE, Received, step1, step2 } from './frames.js'
import { textOf } from './trace.js'

/** A group of bare sockets. While a server is measured they only note what arrives, and when. */
export class Clients {
  /** How many frames have arrived in all. */
  frameCount = 0
  readonly #all: Client[] = []
  readonly #frames = new Map<string, Received>()
  readonly #updateIds = new Map<Uint8Array, number>()
  readonly #texts = new Map<string, string>()

  constructor(readonly protocol: Contender['protocol']) {}

  /** Resolves once the handshake is complete both ways. `state` is a document that the client brings. */
  async open(url: string, room: string, state?: Uint8Array): Promise<Client> {
    const client = new Client(this, url, room, state)
    this.#all.push(client)
    await client.synced()
    return client
  }

  share(bytes: Buffer, start: number): Received {
    this.frameCount++
    const key = bytes.toString('latin1', start)
    let frame = this.#frames.get(key)
    if (!frame) this.#frames.set(key, (frame = new Received(bytes.subarray(start))))
    return frame
  }

  /** The text of a client that received these frames and wrote these updates. Equal clients are read once. */
  textOf({ received }: Client, own: Uint8Array[] = [], read = textOf): string {
    const updates = [...own, ...received.filter(({ hasUpdate }) => hasUpdate).map(({ payload }) => payload)]
    const ids = this.#updateIds
    const key = updates.map((update) => ids.get(update) ?? ids.set(update, ids.size).get(update)).join()
    if (!this.#texts.has(key)) this.#texts.set(key, read(updates))
    return this.#texts.get(key)!
  }

  throwIfDropped(): void {
    for (const { failure } of this.#all) if (failure) throw failure
  }

  /** All leave. The group can be used again. */
  close(): void {
    for (const { socket } of this.#all.splice(0)) socket.terminate()
  }
}

export class Client {
  readonly socket: WebSocket
  readonly received: Received[] = []
  readonly receivedAt: number[] = []
  failure: Error | undefined
  readonly #name: Uint8Array
  #stateVector: Uint8Array = NO_STATE
  #hasAnswered = false
  #openQuestions = 1
  #onChange: (() => void) | undefined

  constructor(group: Clients, url: string, room: string, state: Uint8Array = NO_UPDATE) {
    const isNamed = group.protocol === 'hocuspocus'
    this.#name = isNamed ? nameOf(room) : new Uint8Array()
    this.socket = new WebSocket(isNamed ? url : `${url}/${room}`, { perMessageDeflate: false })
    if (state !== NO_UPDATE) this.#stateVector = stateVectorOf(state)
    this.socket.on('open', () => {
      if (isNamed) this.send(NO_TOKEN)
      this.send(step1(this.#stateVector))
    })
    this.socket.on('message', (bytes: Buffer) => {
      const frame = group.share(bytes, this.#name.length)
      this.received.push(frame)
      this.receivedAt.push(performance.now())
      if (frame.kind === 'step2') this.#openQuestions--
      else if (frame.kind === 'step1') {
        this.send(this.#hasAnswered ? step2(NO_UPDATE) : answerOf(state, frame.payload))
        this.#hasAnswered = true
      }
      this.#onChange?.()
    })
    const fail = (cause: unknown) => {
      this.failure ??= new Error(`A client of ${room} lost its connection (${cause})`)
      this.#onChange?.()
    }
    this.socket.on('error', fail).on('close', (code, reason) => fail(`${code} ${reason}`))
  }

  /** Puts a frame in the form that this client's protocol needs. */
  prepare(frame: Uint8Array): Uint8Array {
    return this.#name.length ? Buffer.concat([this.#name, frame]) : frame
  }

  send(frame: Uint8Array): void {
    this.socket.send(this.prepare(frame))
  }

  async synced(): Promise<void> {
    while (!this.failure && (this.#openQuestions > 0 || !this.#hasAnswered)) {
      await new Promise<void>((resolve) => (this.#onChange = resolve))
    }
    this.#onChange = undefined
    if (this.failure) throw this.failure
  }

  /** Resolves once the server has read all that was sent so far. */
  roundTrip(): Promise<void> {
    this.#openQuestions++
    this.send(step1(this.#stateVector))
    return this.synced()
  }
}

const stateVectors = new WeakMap<Uint8Array, Uint8Array>()
const answers = new WeakMap<Uint8Array, Map<string, Uint8Array>>()

function stateVectorOf(state: Uint8Array): Uint8Array {
  if (!stateVectors.has(state)) stateVectors.set(state, Y.encodeStateVectorFromUpdate(state))
  return stateVectors.get(state)!
}

/** What a stock client says to sync step 1: what the server lacks, and all its deletions. */
function answerOf(state: Uint8Array, stateVector: Uint8Array): Uint8Array {
  if (stateVector.length === NO_STATE.length) return step2(state)
  if (!answers.has(state)) answers.set(state, new Map())
  const [known, key] = [answers.get(state)!, stateVector.join()]
  if (!known.has(key)) known.set(key, step2(Y.diffUpdate(state, stateVector)))
  return known.get(key)!
}
