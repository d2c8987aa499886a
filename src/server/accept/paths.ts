import { decodeDocId } from '../access/doc-id.js'

/** A mount point, decoded, with one slash at each end. */
export const toPrefix = (path: string): string => `/${decodeDocId(path.trim())}/`.replace(/\/+/g, '/')

/** The document that a URL's path names below a prefix, unless the path lies elsewhere. */
export function docIdBelow(prefix: string, path: string): string | undefined {
  const decoded = decodeDocId(path)
  return `${decoded}/`.startsWith(prefix) ? decoded.slice(prefix.length) : undefined
}
