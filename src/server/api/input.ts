// What a request says, checked.
import { checkNames } from '../../base/errors.js'
import { findRootType, ROOT_TYPES, type Root } from '../../updates/roots.js'
import { readBody } from '../web/bodies.js'
import { badRequest, HttpError } from './answers.js'

const DEFAULT_PAGE = 100
const MAX_PAGE = 1000

export async function bodyOf(request: Request, maxBytes: number): Promise<Uint8Array> {
  if (!request.body) return new Uint8Array()
  const isTooLong = Number(request.headers.get('content-length')) > maxBytes
  const body = isTooLong ? undefined : await readBody(request, maxBytes)
  if (body) return body
  throw new HttpError(413, 'limit-exceeded', `The body must arrive whole, and have at most ${maxBytes} bytes`)
}

export function pageSizeOf(query: URLSearchParams): number {
  const given = query.get('limit')?.trim()
  if (!given) return DEFAULT_PAGE
  if (/^\d+$/.test(given) && Number(given) > 0) return Math.min(Number(given), MAX_PAGE)
  throw badRequest(`limit must be a whole number, 1 or more; got ${JSON.stringify(given)}`)
}

export function rootsOf(query: URLSearchParams): Root[] | undefined {
  if (!query.has('roots')) return undefined
  const roots = new Map<string, Root[1]>()
  for (const entry of query.getAll('roots').join().split(',')) {
    const at = entry.lastIndexOf(':')
    const name = entry.slice(0, at).trim()
    const type = at < 0 ? undefined : findRootType(entry.slice(at + 1))
    if (!type) {
      const form = `name:type, such as body:text, with a type out of ${ROOT_TYPES.join(', ').toLowerCase()}`
      throw badRequest(`Each of roots must be ${form}; got ${JSON.stringify(entry)}`)
    }
    if ((roots.get(name) ?? type) !== type) throw badRequest(`roots gives ${JSON.stringify(name)} two types`)
    roots.set(name, type)
  }
  return [...roots]
}

/** The name itself is for `versions.save` to judge. */
export function versionNameOf(body: Uint8Array): string | undefined {
  let given: unknown
  try {
    given = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body).trim() || '{}')
  } catch {
    // Refused below.
  }
  if (typeof given !== 'object' || !given || Array.isArray(given)) {
    throw badRequest('The body must be empty, or a JSON object in UTF-8 such as {"name":"Draft"}')
  }
  checkNames('field', given, ['name'])
  return (given as { name?: string | null }).name ?? undefined
}
