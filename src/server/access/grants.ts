import { SyncError } from '../../base/errors.js'
import type { Access } from '../../index.js'
import { isDeepEqual } from '../equal.js'

/** What a client may do with a document. */
export type Decision = Access | 'deny'

/** A request's headers, with names in lower case. */
export type RequestHeaders = Record<string, string | string[] | undefined> & {
  [
    Name in
      | `accept${'' | '-encoding' | '-language'}`
      | `content-${'length' | 'type'}`
      | `sec-fetch-${'mode' | 'site'}`
      | `sec-websocket-${'extensions' | 'key' | 'protocol' | 'version'}`
      | `${'' | 'proxy-'}authorization`
      | ('cache-control' | 'connection' | 'cookie' | 'forwarded' | 'from' | 'host' | 'origin' | 'pragma')
      | ('referer' | 'upgrade' | 'user-agent' | 'via')
  ]?: string | undefined
}

/** What `authorize` is told. */
export interface AccessRequest {
  /** The document, exactly as the context and the store will know it. */
  docId: string
  /** The token sent in the protocol, else the `token` query parameter, else a bearer `Authorization` header. */
  token: string | undefined
  /** The headers of the upgrade request, or of the HTTP API's. */
  headers: RequestHeaders
  /** The query of that request. */
  query: URLSearchParams
  /**
   * Set if the HTTP API is asked to list the ids that start with this. `docId` is then this and a control
   * character, so it starts as they all do, and is the id of no document.
   */
  listPrefix?: string
}

/** A decision, with whom it is for and for how long. */
export interface Grant<Identity = unknown> {
  /** What the client may do. `'manage'` is `'write'`, and also the HTTP API's list, delete, reset and restore. */
  access: Decision | 'manage'
  /** Who the client is. It appears on events, and `setAccess` finds connections by it. */
  identity?: Identity | undefined
  /** When the access ends, unless the client has renewed its token by then. */
  expiresAt?: Date | undefined
}

/** Decides for each document of each client, and again for each fresh token. A throw means "try later". */
export type Authorize<Identity = unknown> = (
  request: AccessRequest,
) => Grant['access'] | Grant<Identity> | Promise<Grant['access'] | Grant<Identity>>

/** Which connections a change of access is for. With both fields, a connection must match both. */
export interface AccessTarget<Identity = unknown> {
  /** Those to this document. */
  docId?: string
  /** Those with this identity. An object matches every identity that has its fields. */
  identity?: Partial<Identity> | Identity
}

export interface AccessChange {
  target: AccessTarget
  access: Decision
}

const isDecision = (value: unknown): value is Decision =>
  value === 'write' || value === 'read' || value === 'deny'

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && !!value

const isRecord = (value: unknown): value is Record<string, unknown> =>
  isObject(value) && Object.getPrototypeOf(value) === Object.prototype

/** Anything but a clear answer is a failure, and never a yes. */
export function toGrant(answer: unknown): Grant {
  const { access, identity, expiresAt } = isObject(answer) ? answer : ({ access: answer } as Partial<Grant>)
  if (access !== 'manage' && !isDecision(access)) {
    throw new Error("it must answer 'manage', 'write', 'read', 'deny' or { access }")
  }
  if (expiresAt === undefined || (expiresAt instanceof Date && !Number.isNaN(expiresAt.getTime()))) {
    return { access, identity, expiresAt }
  }
  throw new Error('expiresAt must be a valid Date')
}

/** A field that is undefined by mistake must not widen a change to everyone. */
export function checkChange({ target, access }: AccessChange): void {
  if (!isDecision(access)) {
    const message = `The access must be 'write', 'read' or 'deny'; got ${JSON.stringify(access)}`
    throw new SyncError('invalid-argument', message)
  }
  const isFilled = (value: unknown): boolean =>
    isRecord(value) ? Object.keys(value).length > 0 && !Object.values(value).includes(undefined) : true
  const isKnown = ([name, value]: [string, unknown]): boolean =>
    name === 'identity' ? isFilled(value) : name === 'docId' && typeof value === 'string'
  if (!isRecord(target) || !isFilled(target) || !Object.entries(target).every(isKnown)) {
    throw new SyncError(
      'invalid-argument',
      'The target must be { docId }, { identity } or both, none undefined',
    )
  }
}

export function matches(target: AccessTarget, docId: string, identity: unknown): boolean {
  if (target.docId !== undefined && target.docId !== docId) return false
  const wanted = target.identity
  if (!isRecord(wanted)) return wanted === undefined || isDeepEqual(wanted, identity)
  return isObject(identity) && Object.keys(wanted).every((key) => isDeepEqual(wanted[key], identity[key]))
}

export const denied = (docId: string): SyncError =>
  new SyncError('unauthorized', `No access to ${JSON.stringify(docId)}; check the token and its rights`)

export const expired = (docId: string): SyncError =>
  new SyncError('access-expired', `The access to ${JSON.stringify(docId)} has expired; get a fresh token`)
