import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import * as Y from 'yjs'

const SYNC = 0
const PRESENCE = 1
const AUTH = 2
const ACK = 8

function frame(tag: number[], payload: Uint8Array): Uint8Array {
  return encoding.encode((encoder) => {
    for (const part of tag) encoding.writeVarUint(encoder, part)
    encoding.writeVarUint8Array(encoder, payload)
  })
}

export const step1 = (stateVector: Uint8Array) => frame([SYNC, 0], stateVector)
export const step2 = (update: Uint8Array) => frame([SYNC, 1], update)
export const updateFrame = (update: Uint8Array) => frame([SYNC, 2], update)
export const NO_STATE = Uint8Array.of(0)
export const NO_UPDATE = Uint8Array.of(0, 0)
export const NO_TOKEN = frame([AUTH, 0], new Uint8Array())
/** What Hocuspocus's protocol puts before each frame. */
export const nameOf = (room: string) => frame([], Buffer.from(room))

export function presenceFrame(clientId: number, clock: number, state: object): Uint8Array {
  const entries = encoding.encode((encoder) => {
    for (const number of [1, clientId, clock]) encoding.writeVarUint(encoder, number)
    encoding.writeVarString(encoder, JSON.stringify(state))
  })
  return frame([PRESENCE], entries)
}

/** A frame from the server. All who receive the same bytes share one, and it is parsed only on demand. */
export class Received {
  readonly kind: 'step1' | 'step2' | 'update' | 'presence' | 'ack' | 'other'
  readonly #decoder: decoding.Decoder
  #payload: Uint8Array | undefined
  #clocks: Map<number, number> | undefined

  constructor(bytes: Uint8Array) {
    const [type, subtype = 0] = bytes
    if (type === SYNC) this.kind = (['step1', 'step2', 'update'] as const)[subtype] ?? 'other'
    else this.kind = type === PRESENCE ? 'presence' : type === ACK ? 'ack' : 'other'
    this.#decoder = decoding.createDecoder(bytes.subarray(type === SYNC ? 2 : 1))
  }

  get hasUpdate(): boolean {
    return this.kind === 'update' || this.kind === 'step2'
  }

  get payload(): Uint8Array {
    return (this.#payload ??= decoding.readVarUint8Array(this.#decoder))
  }

  /** How far it takes each client: in the document for an update, or in presence. */
  get clocks(): Map<number, number> {
    return (this.#clocks ??= this.hasUpdate
      ? Y.parseUpdateMeta(this.payload).to
      : presenceClocks(this.payload))
  }
}

function presenceClocks(payload: Uint8Array): Map<number, number> {
  const decoder = decoding.createDecoder(payload)
  const clocks = new Map<number, number>()
  for (let left = decoding.readVarUint(decoder); left > 0; left--) {
    clocks.set(decoding.readVarUint(decoder), decoding.readVarUint(decoder))
    decoding.readVarUint8Array(decoder)
  }
  return clocks
}
