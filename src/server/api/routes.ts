import type { Bytes } from '../../channel/transport.js'
import { NO_STATE } from '../../updates/encoded.js'
import { run } from '../../updates/pool/run.js'
import type { Root } from '../../updates/roots.js'
import { decodeDocId } from '../access/doc-id.js'
import type { Documents, Precondition } from '../lives/documents.js'
import type { Lives } from '../lives/lives.js'
import type { Versions } from '../versions/versions.js'
import { HttpError, json, jsonText } from './answers.js'
import { applyUpdate } from './apply.js'
import { settledEtag } from './conditions.js'
import { namesTag } from './etag.js'
import { pageSizeOf, rootsOf, versionNameOf } from './input.js'

/** What the routes work on. */
export interface Layers {
  documents: Documents
  lives: Lives
  versions: Versions
}

/** What a path names. For the list, `docId` is the prefix. */
interface Target {
  docId: string
  versionId: string
}

/** A request that has been allowed. */
interface Call extends Target, Layers {
  query: URLSearchParams
  headers: Headers
  body: Uint8Array
  identity: unknown
  precondition: Precondition | undefined
}

export interface Route {
  needs: 'read' | 'write' | 'manage'
  /** What its body holds, if it reads one. */
  takes?: 'update' | 'document' | 'json'
  /** Giving nothing means 204. */
  act: (call: Call) => Promise<Response> | Promise<void>
}

export const LIST: Route = { needs: 'manage', act: list }

const ROUTES: Record<string, Record<string, Route>> = {
  '': { GET: LIST },
  '/ID': {
    GET: { needs: 'read', act: read },
    POST: {
      needs: 'write',
      takes: 'update',
      act: ({ documents, docId, body, identity, precondition }) =>
        applyUpdate(documents, docId, body, identity, precondition),
    },
    DELETE: { needs: 'manage', act: ({ lives, docId, precondition }) => lives.delete(docId, precondition) },
  },
  '/ID/reset': {
    POST: {
      needs: 'manage',
      takes: 'document',
      act: ({ lives, docId, body, precondition }) => lives.reset(docId, body, precondition),
    },
  },
  // A route of its own, since curl sends no body where a file is missing.
  '/ID/shrink': {
    POST: {
      needs: 'manage',
      act: ({ lives, docId, precondition }) => lives.reset(docId, undefined, precondition),
    },
  },
  '/ID/versions': {
    GET: {
      needs: 'read',
      act: async ({ versions, docId }) => json({ versions: await versions.list(docId) }),
    },
    POST: {
      needs: 'write',
      takes: 'json',
      act: async ({ versions, docId, body }) =>
        json(await versions.save(docId, { name: versionNameOf(body) }), 201),
    },
  },
  '/ID/versions/ID': {
    GET: { needs: 'read', act: readVersion },
    DELETE: { needs: 'manage', act: ({ versions, docId, versionId }) => versions.remove(docId, versionId) },
  },
  '/ID/versions/ID/restore': {
    POST: {
      needs: 'manage',
      act: async ({ versions, docId, versionId, identity, precondition }) =>
        json(await versions.restore(docId, versionId, { identity, precondition })),
    },
  },
}

/** Finds the route for what follows `/documents` in a path. */
export function findRoute(method: string, path: string, query: URLSearchParams): [Route, Target] {
  const verb = method === 'HEAD' ? 'GET' : method
  // In a write, a slash at the end may be where an id went missing.
  const segments = (verb === 'GET' ? path.replace(/\/$/, '') : path).split('/')
  const routes = ROUTES[segments.map((segment, at) => (at % 2 && segment ? 'ID' : segment)).join('/')]
  if (!routes) throw new HttpError(404, 'not-found', 'There is no such route; write a slash in an id as %2F')
  const route = Object.hasOwn(routes, verb) ? routes[verb] : undefined
  const Allow = Object.keys(routes).join(', ')
  if (!route) throw new HttpError(405, 'invalid-argument', `This route takes only ${Allow}`, { Allow })
  const [, docId = query.get('prefix') ?? '', , versionId = ''] = segments.map(decodeDocId)
  return [route, { docId, versionId }]
}

async function list({ documents, docId: prefix, query }: Call): Promise<Response> {
  const size = pageSizeOf(query)
  const after = query.get('after')
  const ids = (await documents.ctx.list()).filter((id) => id.startsWith(prefix) && (!after || id > after))
  return json({ documents: ids.slice(0, size), next: ids.length > size ? ids[size - 1] : undefined })
}

function read({ documents, docId, query, headers }: Call): Promise<Response> {
  const roots = rootsOf(query)
  return documents.useExisting(docId, async (room) => {
    // The tag comes first. If an edit slips in between, it is too old, which lets no stale write pass.
    const ETag = (await settledEtag(room)) as string
    if (namesTag(headers.get('if-none-match') ?? '', ETag)) {
      return new Response(null, { status: 304, headers: { ETag } })
    }
    return present(await room.content.diff(NO_STATE), roots, { ETag })
  })
}

async function readVersion({ versions, docId, versionId, query }: Call): Promise<Response> {
  const roots = rootsOf(query)
  return present(await versions.read(docId, versionId), roots)
}

async function present(bytes: Uint8Array, roots: Root[] | undefined, headers = {}): Promise<Response> {
  if (!roots) {
    return new Response(bytes as Bytes, {
      headers: { ...headers, 'Content-Type': 'application/octet-stream' },
    })
  }
  const contents = await run('rootsAsJson', { bytes }, roots)
  if ('fault' in contents) {
    throw new HttpError(
      422,
      'invalid-argument',
      `The roots cannot be read as those types (${contents.fault})`,
    )
  }
  const fields = roots.map(([name], at) => `${JSON.stringify(name)}:${contents[at]}`)
  return jsonText(`{${fields.join()}}`, 200, headers)
}
