import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { beforeAll, describe, expect, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { contentOf } from '../support/content.js'
import { builtPackage } from '../support/packed.js'
import { buildRelease, RELEASES } from './releases.js'

export const DOC = 'notes'

/** One built version of the package. */
export interface Version {
  folder: string
  /** The exports of the entries that these tests use, side by side. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  api: Record<string, any>
}

const STORES = ['file', 'sqlite', 'indexeddb', 'postgres'].map((name) => `./storage/${name}`)
const ENTRIES = ['.', './server', './redis', './y-websocket', './storage', ...STORES]

export const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

export const importEntry = (folder: string, entry: string) =>
  import(pathToFileURL(join(folder, manifestOf(folder).exports[entry].import)).href)

async function load(folder: string): Promise<Version> {
  return {
    folder,
    api: Object.assign({}, ...(await Promise.all(ENTRIES.map((entry) => importEntry(folder, entry))))),
  }
}

/** A suite for each release. The two versions are filled in before its tests run. */
export function describeReleases(tests: (release: Version, today: Version) => void) {
  describe.each(RELEASES)('release $version', ({ commit }) => {
    const [release, today] = [{} as Version, {} as Version]
    beforeAll(async () => {
      const [then, now] = await Promise.all([buildRelease(commit).then(load), builtPackage().then(load)])
      Object.assign(release, then)
      Object.assign(today, now)
      expect(release.api.createContext).not.toBe(today.api.createContext)
    }, 600_000)
    tests(release, today)
  })
}

/** A suite for each release in each of two roles, with today's code in the other. */
export function describeBothWays(role: string, tests: (inRole: Version, other: Version) => void) {
  describeReleases((release, today) => {
    describe(`as ${role}`, () => tests(release, today))
    describe(`with today's code as ${role}`, () => tests(today, release))
  })
}

/** A context of one version with one document open. Any error but a refusal fails the test. */
export function peerOf({ api }: Version, options = {}, docId = DOC) {
  const ctx = api.createContext(options)
  const errors = []
  ctx.on('error', (error) => errors.push(error))
  onTestFinished(async () => {
    await ctx.close()
    expect(errors.filter(({ code }) => code !== 'unauthorized' && code !== 'read-only')).toEqual([])
  })
  const handle = ctx.open(docId)
  const { doc, awareness } = handle as { doc: Y.Doc; awareness }
  return {
    ctx,
    handle,
    doc,
    awareness,
    read: () => contentOf(doc),
    names: () => [...awareness.getStates().values()].flatMap(({ name }) => name ?? []).sort(),
    connect: (factory, options?) => api.handleConnector(ctx, docId, factory, options),
  }
}

/** A server of one version, listening on loopback until the test ends. */
export async function serverOf({ api }: Version, options = {}) {
  const server = api.createServer(options)
  const errors = []
  server.on('error', (error) => errors.push(error))
  onTestFinished(() => server.close())
  const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
  return { server, url, errors }
}

/** Waits until each has all that any has now, as plain Yjs merges it, and gives that content. */
export async function converged(...docs: Y.Doc[]): Promise<string> {
  const merged = new Y.Doc()
  for (const doc of docs) Y.applyUpdate(merged, Y.encodeStateAsUpdate(doc))
  const content = contentOf(merged)
  await expect.poll(() => docs.map((doc) => contentOf(doc) === content)).toEqual(docs.map(() => true))
  return content
}

export function repeat(times: number, action: () => void): void {
  for (let done = 0; done < times; done++) action()
}
