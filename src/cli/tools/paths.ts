import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join, sep } from 'node:path'
import { makeFolder } from '../../storage/stores/folder/disk.js'
import { quote, refusal } from '../output.js'

/** Follows links, in a path whose end may not exist yet. */
const realPath = (path: string): string =>
  existsSync(path) || path === dirname(path)
    ? realpathSync(path)
    : join(realPath(dirname(path)), basename(path))

export const isWithin = (inner: string, outer: string): boolean =>
  (realPath(inner) + sep).startsWith(realPath(outer) + sep)

/** A fresh volume is not quite empty. */
export const isEmptyFolder = (path: string): boolean =>
  statSync(path).isDirectory() && readdirSync(path).every((name) => name === 'lost+found')

/** No command overwrites anything. */
export async function makeEmptyFolder(path: string): Promise<void> {
  if (existsSync(path) && !isEmptyFolder(path)) {
    throw refusal(`${quote(path)} exists already. Give a new or empty folder.`)
  }
  await makeFolder(path)
}
