/**
 * The documents that a token opens: the value of its `ysync` claim. A string is one exact id, with no
 * wildcards, so an id that a user chose cannot widen a token. `{ prefix: '' }` is every document.
 */
export interface JwtRights {
  /** Those that it may read. */
  read?: (string | IdPrefix)[]
  /** Those that it may read and edit. */
  write?: (string | IdPrefix)[]
  /** Those that it may also delete, reset and restore through the HTTP API. Only a prefix lets it list. */
  manage?: (string | IdPrefix)[]
}

/** Every document whose id starts in a certain way. */
export interface IdPrefix {
  /** The start of the ids, such as `'team/'`. */
  prefix: string
}

export const DEFAULT_CLAIM = 'ysync'

/** The widest first. */
const LEVELS = ['manage', 'write', 'read'] as const

const isEntry = (entry: unknown): boolean =>
  typeof entry === 'string' || typeof (entry as { prefix?: unknown } | null)?.prefix === 'string'

const isList = (list: unknown): boolean => list === undefined || (Array.isArray(list) && list.every(isEntry))

export function isRights(claim: unknown): claim is JwtRights {
  if (typeof claim !== 'object' || !claim || Array.isArray(claim)) return false
  return LEVELS.every((level) => isList((claim as Record<string, unknown>)[level]))
}

/** What a token is shown for: a document, or else the list of all whose ids have a prefix. */
export interface Subject {
  docId: string
  listPrefix?: string | undefined
}

export function accessTo({ docId, listPrefix }: Subject, rights: JwtRights): keyof JwtRights | undefined {
  return LEVELS.find((access) =>
    rights[access]?.some((entry) =>
      typeof entry === 'string'
        ? entry === docId && listPrefix === undefined
        : (listPrefix ?? docId).startsWith(entry.prefix),
    ),
  )
}
