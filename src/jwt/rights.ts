/**
 * The documents that a token opens: the value of its `ysync` claim. A string is one exact id, with no
 * wildcards, so an id that a user chose cannot widen a token. `{ prefix: '' }` is every document.
 */
export interface JwtRights {
  /** Those that it may read. */
  read?: (string | IdPrefix)[]
  /** Those that it may read and edit. */
  write?: (string | IdPrefix)[]
}

/** Every document whose id starts in a certain way. */
export interface IdPrefix {
  /** The start of the ids, such as `'team/'`. */
  prefix: string
}

export const DEFAULT_CLAIM = 'ysync'

const isEntry = (entry: unknown): boolean =>
  typeof entry === 'string' || typeof (entry as { prefix?: unknown } | null)?.prefix === 'string'

const isList = (list: unknown): boolean => list === undefined || (Array.isArray(list) && list.every(isEntry))

export function isRights(claim: unknown): claim is JwtRights {
  if (typeof claim !== 'object' || !claim || Array.isArray(claim)) return false
  const { read, write } = claim as Record<string, unknown>
  return isList(read) && isList(write)
}

export function accessTo(docId: string, rights: JwtRights): 'write' | 'read' | undefined {
  return (['write', 'read'] as const).find((access) =>
    rights[access]?.some((entry) =>
      typeof entry === 'string' ? entry === docId : docId.startsWith(entry.prefix),
    ),
  )
}
