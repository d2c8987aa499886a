import { existsSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import type { Hooks } from '../../index.js'
import type { Server, ServerOptions } from '../../server/index.js'
import { explain, quote, refusal } from '../output.js'

/** What the module given by `--hooks` may export. */
export interface HooksModule
  extends Hooks, Pick<ServerOptions, 'authorize' | 'checks' | 'allowedOrigins' | 'isValidDocId' | 'limits'> {
  /** Runs before the server listens. */
  setup?: (server: Server) => unknown
}

const TYPES: Record<keyof HooksModule, string> = {
  authorize: 'function',
  checks: 'array',
  allowedOrigins: 'array',
  isValidDocId: 'function',
  limits: 'object',
  firstContent: 'function',
  setup: 'function',
}

/** Strict, because a misspelt or undefined `authorize` would leave the server open to all. */
export async function loadHooks(path: string): Promise<HooksModule> {
  const subject = `The hooks module ${quote(path)}`
  if (!existsSync(path)) throw refusal(`${subject} does not exist. Check --hooks or YSYNC_HOOKS.`)
  const namespace: unknown = await import(pathToFileURL(path).href).catch((error: unknown) => {
    throw refusal(`${subject} does not load: ${explain(error)}. Run it with node to see where.`)
  })
  const hooks = exportsOf(namespace as object)
  const names = Object.keys(TYPES).join(', ')
  if (Object.keys(hooks).length === 0) throw refusal(`${subject} has no hooks. Export some of ${names}.`)
  for (const [name, value] of Object.entries(hooks)) {
    if (!Object.hasOwn(TYPES, name)) throw refusal(`${subject} exports ${quote(name)}. Export only ${names}.`)
    const wanted = TYPES[name as keyof HooksModule]
    const type = Array.isArray(value) ? 'array' : typeof value
    if (type !== wanted) throw refusal(`${subject} must export ${name} with type ${wanted}; got ${type}.`)
  }
  return hooks
}

/** Named exports, and the fields of a default object, which is also how a CommonJS module arrives. */
function exportsOf(namespace: object): Record<string, unknown> {
  const found: Record<string, unknown> = {}
  for (const [name, value] of Object.entries(namespace) as [string, unknown][]) {
    if (name === '__esModule' || name === 'module.exports') continue
    if (name === 'default' && typeof value === 'object' && value) Object.assign(found, exportsOf(value))
    else found[name] = value
  }
  return found
}
