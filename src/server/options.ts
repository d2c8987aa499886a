import { atLeast, checkNames, SyncError } from '../base/errors.js'
import type { TransportFactory } from '../channel/transport.js'
import { resolveLimits } from '../base/limits.js'
import type { ContextOptions, DocumentStorage, Hooks, Limits } from '../index.js'
import { DEFAULT_SOCKET_LIMITS } from '../transports/multiplex/accept.js'
import type { Authorize } from './access/grants.js'
import { resolveApiPath, type ApiOptions } from './api/options.js'
import { resolveVersions, type VersionOptions, type VersionSettings } from './versions/options.js'
import type { RequestCheck } from './accept/checks.js'

/**
 * What a server keeps of a document.
 *
 * - `relay`: nothing. Clients sync with each other through it.
 * - `memory`: its content, until the process ends.
 * - `stored`: its content, in `storage`. A document leaves memory when nobody uses it.
 */
export type ServerMode = 'relay' | 'memory' | 'stored'

/** The context's limits, and those that only a server has. */
export interface ServerLimits extends Limits {
  /** Open sockets, HTTP sessions and handed-over transports, with or without access. No limit by default. */
  maxSockets: number
  /** The documents that one socket may have open, or be asking for. Default 1,000. */
  maxDocumentsPerSocket: number
  /** What a socket may send before it has been granted a document. Default 1 MiB. */
  maxUnauthorizedBytes: number
}

/** A presence state that a client has sent. */
export interface PresenceEvent<Identity = unknown> {
  /** The document. */
  docId: string
  /** What `authorize` gave as the sender's identity. */
  identity: Identity | undefined
  /** The Yjs client that the state is about. */
  clientId: number
  /** The state, as the client set it in its awareness. */
  state: Record<string, unknown>
}

/** A server's options. `HostRequest` is the form in which its host has a request. */
export interface SyncServerOptions<Identity = unknown, HostRequest = Request> {
  /** Where documents are kept. The server closes it when it closes. */
  storage?: DocumentStorage | undefined
  /** By default `'stored'` if there is a `storage`, otherwise `'memory'`. */
  mode?: ServerMode | undefined
  /** Set to `false` to keep deleted content, as Yjs snapshots need. */
  gc?: boolean | undefined
  /** Changes to the default limits. */
  limits?: Partial<ServerLimits> | undefined
  /** Your code that the context calls. */
  hooks?: Hooks | undefined
  /** Decides what a client may do with a document. Without it, anyone may write to any. */
  authorize?: Authorize<Identity> | undefined
  /** Run in order on each request for a WebSocket, an HTTP session or the API. The first that answers with a status refuses it. */
  checks?: readonly RequestCheck<HostRequest>[] | undefined
  /** The web pages that may connect, such as `'https://app.example.com'`. By default any. */
  allowedOrigins?: readonly string[] | undefined
  /** Narrows the ids that clients may use. Control characters and over 1,024 bytes are always refused. */
  isValidDocId?: ((docId: string) => boolean) | undefined
  /**
   * Sees each presence state that a client sends, before anyone else does. It returns at once: a state to
   * show in its place, `null` to drop it, or `undefined` to leave it as it is.
   */
  presence?: ((event: PresenceEvent<Identity>) => Record<string, unknown> | null | undefined) | undefined
  /** Also serves `httpConnector`, for clients whose network blocks WebSockets. Default `false`. */
  http?: boolean | undefined
  /** Also serves the HTTP API, with which a backend reads and changes documents. Default `false`. */
  api?: boolean | ApiOptions | undefined
  /** Keeps versions of each document, in `storage`, for `server.versions`. Default `false`. */
  versions?: boolean | VersionOptions | undefined
  /** A medium that all your servers hear, such as Redis. Every loaded document joins it. */
  cluster?: TransportFactory | undefined
}

const TYPES: Record<keyof SyncServerOptions, string> = {
  storage: 'object',
  mode: 'string',
  gc: 'boolean',
  limits: 'object',
  hooks: 'object',
  authorize: 'function',
  checks: 'array',
  allowedOrigins: 'array',
  isValidDocId: 'function',
  presence: 'function',
  http: 'boolean',
  api: 'boolean or object',
  versions: 'boolean or object',
  cluster: 'function',
}

export interface Settings {
  mode: ServerMode
  limits: ServerLimits
  context: ContextOptions
  versions: VersionSettings | undefined
  apiPath: string | undefined
}

export function resolveOptions<Identity>(options: SyncServerOptions<Identity, never>): Settings {
  checkTypes(options)
  const { storage, hooks, gc } = options
  const mode = resolveMode(options)
  if (options.cluster && hooks?.firstContent && !storage) {
    throw invalid('Each server of a cluster would add its own firstContent; give them one storage to share')
  }
  if (options.versions && !storage) throw invalid('Versions need the storage option, such as memoryStorage()')
  const versions = options.versions ? resolveVersions(options.versions) : undefined
  if (options.api && mode === 'relay')
    throw invalid("A relay keeps no document, which api needs; use the mode 'memory'")
  const apiPath = options.api ? resolveApiPath(options.api) : undefined
  const [limits, contextLimits] = splitLimits(options.limits ?? {})
  return { mode, limits, versions, apiPath, context: { storage, hooks, gc, limits: contextLimits } }
}

function splitLimits(given: Partial<ServerLimits>): [all: ServerLimits, ofContext: Limits] {
  const {
    maxSockets = Infinity,
    maxDocumentsPerSocket = DEFAULT_SOCKET_LIMITS.maxDocumentsPerSocket,
    maxUnauthorizedBytes = DEFAULT_SOCKET_LIMITS.maxUnauthorizedBytes,
    ...others
  } = given
  const own = { maxSockets, maxDocumentsPerSocket, maxUnauthorizedBytes }
  checkNames('limit', given, Object.keys({ ...resolveLimits(), ...own }))
  for (const [name, value] of Object.entries(own)) atLeast(1, `limits.${name}`, value)
  const ofContext = resolveLimits(others)
  return [{ ...ofContext, ...own }, ofContext]
}

/** A misspelt `authorize` must not leave a server open to all. */
function checkTypes(options: object): void {
  checkNames('option', options, Object.keys(TYPES))
  for (const [name, value] of Object.entries(options) as [keyof SyncServerOptions, unknown][]) {
    const type = Array.isArray(value) ? 'array' : typeof value
    if (value !== undefined && !TYPES[name].split(' or ').includes(type)) {
      throw invalid(`The option ${name} must be of type ${TYPES[name]}; got ${type}`)
    }
  }
}

function resolveMode<Identity>({
  storage,
  mode,
  hooks,
  cluster,
}: SyncServerOptions<Identity, never>): ServerMode {
  switch (mode) {
    case undefined:
      return storage ? 'stored' : 'memory'
    case 'stored':
      if (!storage) throw invalid("The mode 'stored' needs the storage option, such as fileStorage(dir)")
      return mode
    case 'memory':
    case 'relay':
      if (storage) throw invalid(`The mode '${mode}' stores nothing; leave out either mode or storage`)
      if (mode === 'relay' && (hooks?.firstContent ?? cluster)) {
        throw invalid("A relay keeps no document, which firstContent and cluster need; use the mode 'memory'")
      }
      return mode
    default:
      throw invalid(`mode must be 'relay', 'memory' or 'stored'; got ${JSON.stringify(mode)}`)
  }
}

const invalid = (message: string): SyncError => new SyncError('invalid-argument', message)
