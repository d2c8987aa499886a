import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** For what is slow to make and never goes stale. `npm ci` empties it. */
export const CACHE = join(root, 'node_modules/.cache/ysync-connector')

/** Runs a program to its end. npm's own variables are left out, as they would tie a child npm to this checkout. */
export function run(command: string, args: string[], cwd: string, variables: Record<string, string> = {}) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name),
    ),
  )
  return promisify(execFile)(command, args, {
    cwd,
    env: { ...env, ...variables },
    maxBuffer: 64 * 1024 * 1024,
  })
}

/** For esbuild's `alias`: the source of what each of the package's `#` imports means in a browser. */
export const browserSources = Object.fromEntries(
  Object.entries(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).imports).map(
    ([name, files]) => [name, (files.browser ?? files.default).replace('dist/esm', 'src')],
  ),
)
