import { existsSync, realpathSync, rmSync } from 'node:fs'
import { chmod, copyFile, mkdtemp, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { explain, quote, refusal } from './output.js'

/** The path of a scratch copy of a SQLite database, whose latest commits may be in a file beside it. */
export async function scratchDatabase(path: string): Promise<string> {
  const real = realpathSync(path)
  const files = [real, `${real}-wal`, `${real}-journal`].filter((file) => existsSync(file))
  return join(await scratchCopy(path, files), basename(real))
}

/**
 * Copies a database's files to a folder that is removed at exit. Opening a database writes to it, even
 * to read: LevelDB turns its log into a table, and SQLite recovers or indexes its own.
 */
export async function scratchCopy(source: string, files: string[]): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'ysync-import-'))
  process.setMaxListeners(process.getMaxListeners() + 1)
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  const before = await fingerprint(files)
  try {
    for (const file of files) {
      const copy = join(folder, basename(file))
      await copyFile(file, copy)
      await chmod(copy, 0o600)
    }
  } catch (error) {
    const remedy = 'Stop the server that uses it, and set TMPDIR to a folder with room for a copy.'
    throw refusal(`Cannot copy ${quote(source)}: ${explain(error)}. ${remedy}`)
  }
  if ((await fingerprint(files)) === before) return folder
  throw refusal(`${quote(source)} changed while it was being read. Stop the server that uses it first.`)
}

async function fingerprint(files: string[]): Promise<string> {
  const marks: number[] = []
  for (const file of files) {
    const { size, mtimeMs } = await stat(file)
    marks.push(size, mtimeMs)
  }
  return marks.join()
}
