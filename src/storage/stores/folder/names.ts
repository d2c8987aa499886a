import { createHash } from 'node:crypto'

/** Leaves room for a folder's path within the 260 characters that Windows allows by default. */
const MAX_NAME_LENGTH = 120
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|com\d|lpt\d)$/

const escape = (text: string): string => Buffer.from(text).toString('hex').replace(/../g, '%$&')

/** A file name, without extension, that is this id's alone on any disk. */
export function nameFor(docId: string): string {
  const name = docId.replace(/[^a-z0-9_-]+/g, escape).replace(RESERVED_ON_WINDOWS, escape)
  if (name.length <= MAX_NAME_LENGTH) return name
  return `${name.slice(0, 40)}~${createHash('sha256').update(docId).digest('hex')}`
}

/** Whether the name is too short to hold its id, which then needs a file of its own. */
export const isHashed = (name: string): boolean => name.includes('~')

/** The id behind a name that is not hashed, unless someone else made up the name. */
export function idFor(name: string): string | undefined {
  try {
    const docId = decodeURIComponent(name)
    return nameFor(docId) === name ? docId : undefined
  } catch {
    return undefined
  }
}
