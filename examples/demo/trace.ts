import { readFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'

export type Patch = [position: number, deleteCount: number, insertText: string]

export interface Transaction {
  patches: Patch[]
  /** Only in a concurrent trace: who typed it, and the transactions that they had seen last. */
  agent?: number
  parents?: number[]
}

/** A recording of keystrokes, in the format of https://github.com/josephg/editing-traces. */
export interface Trace {
  startContent: string
  endContent: string
  txns: Transaction[]
}

const MAX_JSON_BYTES = 256 * 1024 * 1024
const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder, not a file',
  ERR_BUFFER_TOO_LARGE: 'it unpacks to more than 256 MiB',
  ERR_ENCODING_INVALID_ENCODED_DATA: 'it is not Unicode text; save it as UTF-8',
  Z_BUF_ERROR: 'its gzip data is cut short',
  Z_DATA_ERROR: 'its gzip data is damaged',
}

/** Reads a trace, gzipped or plain. Throws an error whose message is what is wrong with it. */
export function readTrace(path: string): Trace {
  const { startContent = '', endContent, txns } = (readJson(path) ?? {}) as Record<string, unknown>
  if (typeof startContent !== 'string' || typeof endContent !== 'string' || !Array.isArray(txns)) {
    throw new Error('it is not an editing trace: expected { "endContent": "…", "txns": […] }')
  }
  txns.forEach(checkTransaction)
  return { startContent, endContent, txns: txns as Transaction[] }
}

function readJson(path: string): unknown {
  try {
    let bytes = readFileSync(path)
    if (startsWith(bytes, 0x1f, 0x8b)) bytes = gunzipSync(bytes, { maxOutputLength: MAX_JSON_BYTES })
    const encoding = startsWith(bytes, 0xff, 0xfe)
      ? 'utf-16le'
      : startsWith(bytes, 0xfe, 0xff)
        ? 'utf-16be'
        : 'utf-8'
    // The decoder drops the byte-order mark.
    return JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes))
  } catch (cause) {
    const { code = '', message } = cause as NodeJS.ErrnoException
    const problem = cause instanceof SyntaxError ? `it is not JSON: ${JSON.stringify(message)}` : message
    throw new Error(FILE_PROBLEMS[code] ?? problem, { cause })
  }
}

const startsWith = (bytes: Uint8Array, ...mark: number[]) => mark.every((byte, at) => bytes[at] === byte)
const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0
const isPatch = (patch: unknown) =>
  Array.isArray(patch) && isCount(patch[0]) && isCount(patch[1]) && typeof patch[2] === 'string'

function checkTransaction(txn: unknown, index: number): void {
  const { patches, agent, parents } = (txn ?? {}) as Record<string, unknown>
  if (!Array.isArray(patches) || !patches.every(isPatch)) {
    throw new Error(`txns[${index}] needs "patches", each [position, deleteCount, "insertText"]`)
  }
  if (parents === undefined) return
  if (!isCount(agent) || !Array.isArray(parents) || !parents.every((at) => isCount(at) && at < index)) {
    throw new Error(
      `txns[${index}] needs a number as "agent", and indexes of earlier transactions as "parents"`,
    )
  }
}
