import { spend } from '../budget.js'

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
/** Longer text is quicker to decode than to scan. */
const MAX_SCANNED_BYTES = 256
const PROTO = '__proto__'

/** The tags of lib0's encoding of any value. */
const ANY = { bytes: 116, array: 117, object: 118, string: 119, integer: 125 }
/** For each tag from `ANY.bytes` on, how many bytes follow it, where that is fixed. */
const FIXED_BYTES = [-1, -1, -1, -1, 0, 0, 8, 8, 4, -1, 0, 0]

/** Steps through lib0's encodings without building their values. It throws wherever lib0 would. */
export class Reader {
  constructor(
    readonly bytes: Uint8Array,
    public at = 0,
  ) {}

  get isAtEnd(): boolean {
    return this.at >= this.bytes.length
  }

  get isAtObject(): boolean {
    return this.bytes[this.at] === ANY.object
  }

  byte(): number {
    const byte = this.bytes[this.at++]
    if (byte === undefined) throw new Error('it is cut short')
    return byte
  }

  uint(): number {
    let byte = this.byte()
    if (byte < 128) return byte
    let value = byte & 127
    for (let unit = 128; byte >= 128; unit *= 128) {
      byte = this.byte()
      value += (byte & 127) * unit
      if (value > Number.MAX_SAFE_INTEGER || unit > 2 ** 49) throw new Error('a number is out of range')
    }
    return value
  }

  /** Returns where the skipped bytes start. */
  skip(count: number): number {
    if ((this.at += count) > this.bytes.length) throw new Error('it is cut short')
    return this.at - count
  }

  buffer(): Uint8Array {
    return this.bytes.subarray(this.skip(this.uint()), this.at)
  }

  text(): string {
    return utf8.decode(this.buffer())
  }

  /** Skips this many bytes of text, and returns its length as JavaScript and Yjs count it. */
  skipText(count = this.uint()): number {
    const { bytes } = this
    const start = this.skip(count)
    let at = start
    if (count <= MAX_SCANNED_BYTES) while (at < this.at && (bytes[at] as number) < 128) at++
    return at === this.at ? count : utf8.decode(bytes.subarray(start, this.at)).length
  }

  /** Returns false if the value is nested more than `depth` deep. */
  skipAny(depth: number): boolean {
    const tag = this.byte()
    const fixed = FIXED_BYTES[tag - ANY.bytes]
    if (fixed === undefined) throw new Error('a value is of no known type')
    if (fixed >= 0) this.skip(fixed)
    else if (tag === ANY.string) this.skipText()
    else if (tag === ANY.bytes) this.skip(this.uint())
    else if (tag === ANY.integer) this.#skipInteger()
    else return depth > 0 && this.#skipMembers(tag === ANY.object, depth - 1)
    return true
  }

  #skipInteger(): void {
    let byte = this.byte()
    for (let value = byte & 63, unit = 64; byte >= 128; unit *= 128) {
      byte = this.byte()
      value += (byte & 127) * unit
      if (value > Number.MAX_SAFE_INTEGER || unit > 2 ** 48) throw new Error('a number is out of range')
    }
  }

  #skipMembers(hasKeys: boolean, depth: number): boolean {
    const count = this.uint()
    spend(Math.min(count, this.bytes.length) / 4)
    for (let left = count; left > 0; left--) {
      if (hasKeys && this.skipText() === PROTO.length) this.#checkPrototype()
      if (!this.skipAny(depth)) return false
    }
    return true
  }

  /** An object that inherits from bytes or from an array passes for one, and cannot be written again. */
  #checkPrototype(): void {
    const tag = this.bytes[this.at]
    if (tag !== ANY.bytes && tag !== ANY.array) return
    const key = String.fromCharCode(...this.bytes.subarray(this.at - PROTO.length, this.at))
    if (key === PROTO) throw new Error(`a value sets ${PROTO}`)
  }
}
