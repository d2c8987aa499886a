import { zlib } from '#host'
import * as Y from 'yjs'
import { spend } from './budget.js'

/** An update with nothing in it. */
export const NO_UPDATE = Uint8Array.of(0, 0)
/** The state vector of an empty document. */
export const NO_STATE = Uint8Array.of(0)

export const isEmpty = (update: Uint8Array): boolean => update.length === 2 && !update[0] && !update[1]

/** A Yjs update as it is kept. Unless it says otherwise, it is plain V1. */
export interface EncodedUpdate {
  bytes: Uint8Array
  /** A snapshot in Yjs's V2 encoding. */
  v2?: boolean
  /** Set if the bytes are deflated: how many they stand for. Only a host with `zlib` is given such. */
  inflatedBytes?: number
  /** Set for a snapshot that `fold` made. */
  outline?: Uint8Array
}

/** A whole document, checked, with nothing waiting in it. */
export interface Snapshot extends EncodedUpdate {
  outline: Uint8Array
}

export const sizeOf = ({ bytes, inflatedBytes }: EncodedUpdate): number => inflatedBytes ?? bytes.length

export const isSnapshot = ({ v2, outline }: EncodedUpdate): boolean => !!(v2 ?? outline)

export const inflated = ({ bytes, inflatedBytes }: EncodedUpdate): Uint8Array =>
  inflatedBytes && zlib ? zlib.inflate(bytes, inflatedBytes) : bytes

export function toV1(update: EncodedUpdate): Uint8Array {
  const { bytes, v2, inflatedBytes } = update
  if (v2) spend(bytes.length)
  if (inflatedBytes) spend(inflatedBytes / 128)
  return v2 ? Y.convertUpdateFormatV2ToV1(bytes) : inflated(update)
}
