import { encodeUtf8 } from 'lib0/string'
import { SyncError } from '../../base/errors.js'
import { hookFailed } from './hooks.js'

const MAX_DOC_ID_BYTES = 1024

/** The escapes of one UTF-8 character. */
const ESCAPED =
  /%[0-7][\da-f]|%[cd][\da-f]%[\da-f]{2}|%e[\da-f](?:%[\da-f]{2}){2}|%f[\da-f](?:%[\da-f]{2}){3}/giy

/** The document that a URL's path names. Stock clients leave `%` unescaped, so a stray one is literal. */
export function decodeDocId(path: string): string {
  if (!path.includes('%')) return path
  let docId = ''
  for (let at = 0; at < path.length;) {
    ESCAPED.lastIndex = at
    const escaped = ESCAPED.exec(path)?.[0] ?? ''
    const character = unescape(escaped)
    docId += character || path.charAt(at)
    at += character ? escaped.length : 1
  }
  return docId
}

function unescape(escaped: string): string {
  try {
    return decodeURIComponent(escaped)
  } catch {
    return ''
  }
}

export function checkDocId(docId: string, isValid: ((docId: string) => unknown) | undefined): void {
  if (encodeUtf8(docId).length > MAX_DOC_ID_BYTES || /[\p{Cc}\p{Cs}]/u.test(docId)) {
    const message = `A document id must have at most ${MAX_DOC_ID_BYTES} bytes and no control characters`
    throw new SyncError('refused', message)
  }
  let answer: unknown
  try {
    answer = isValid ? isValid(docId) : true
    // A promise would pass for true.
    if (typeof answer !== 'boolean') throw new Error('it must return true or false, at once')
  } catch (thrown) {
    throw hookFailed('isValidDocId', thrown)
  }
  if (!answer)
    throw new SyncError('refused', `${JSON.stringify(docId)} is no valid document id on this server`)
}
