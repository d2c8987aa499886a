import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import * as Y from 'yjs'
import { webSocketConnector, type ConnectionOptions } from 'ysync-connector'
import { fileStorage } from 'ysync-connector/storage/file'
import { startCli, type CliOptions } from '../support/cli.js'
import { client } from '../support/peers.js'
import { tempDir } from '../storage/helpers.js'

export { tempDir }

/** A server process that ends with the test. */
export async function serving(options?: CliOptions) {
  const cli = await startCli(options)
  onTestFinished(async () => void (await cli.stop('SIGKILL')))
  return cli
}

/** A client that has synced. */
export async function editor(url: string, docId = 'notes', options?: ConnectionOptions) {
  const peer = client({}, docId)
  const connection = peer.connect(webSocketConnector(url), options)
  await connection.whenSynced()
  return { ...peer, connection }
}

/** The text of a snapshot, as far as the server still has it. */
export async function textAt(snapshot: Y.Snapshot, url: string) {
  const { doc, connect } = client({ gc: false })
  await connect(webSocketConnector(url)).whenSynced()
  return Y.createDocFromSnapshot(doc, snapshot).getText('body').toJSON()
}

export function fileWith(name: string, content: string | Uint8Array) {
  const path = join(tempDir(), name)
  writeFileSync(path, content)
  return path
}

export function docWith(text: string) {
  const doc = new Y.Doc()
  doc.getText('body').insert(0, text)
  return doc
}

export const updateWith = (text: string) => Y.encodeStateAsUpdate(docWith(text))

export function textOf(update: Uint8Array) {
  const doc = new Y.Doc()
  Y.applyUpdate(doc, update)
  return doc.getText('body').toJSON()
}

/** A folder store with the given text in each document. */
export async function folderWith(texts: Record<string, string>) {
  const dir = tempDir()
  const storage = fileStorage(dir)
  for (const [docId, text] of Object.entries(texts)) await storage.add(docId, updateWith(text))
  await storage.close()
  return dir
}

export async function textsIn(dir: string) {
  const storage = fileStorage(dir)
  const texts = {}
  for (const docId of await storage.list()) texts[docId] = textOf(await storage.read(docId))
  await storage.close()
  return texts
}

/** The name, content and time of change of everything in a folder. */
export const fingerprint = (dir: string) =>
  readdirSync(dir).map((name) => {
    const path = join(dir, name)
    return [name, createHash('sha256').update(readFileSync(path)).digest('hex'), statSync(path).mtimeMs]
  })

/** The command failed, and said one line. */
export function expectRefusal({ code, stdout, stderr }, pattern: RegExp) {
  expect(stderr).toMatch(pattern)
  expect({ code, stdout, lines: stderr.split('\n').length - 1 }).toEqual({ code: 1, stdout: '', lines: 1 })
}
