import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a module that has the main entry as `ysync`, and returns its output. Rejects unless it exits by itself. */
export async function runScript(source: string, flags: string[] = []): Promise<string> {
  const module = `import * as ysync from './src/index.ts'\n${source}`
  const args = [...flags, '--import', 'tsx', '--input-type=module', '--eval', module]
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: ROOT, timeout: 25_000 })
  return stdout.trim()
}
