// A variable that is misread or misspelt looks like one that is not set, and then a server is open to all.
import { readFileSync, statSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { quote, refusal, warn } from './output.js'
import { ALL_SETTINGS, SETTINGS } from './settings.js'
import { SECURITY } from './settings/security.js'

const KNOWN = ALL_SETTINGS.map(({ variable }) => variable)
/** Without one of these, a server lets more in or keeps nothing. */
const VITAL = [SETTINGS.store, SETTINGS.hooks, SETTINGS.limits, ...Object.values(SECURITY)]
const MAX_TYPOS = 2
/** Kubernetes sets these for each service, such as one that is called ysync. */
const OF_A_SERVICE = /_SERVICE_(HOST|PORT)|_PORT($|_\d)/
const ABOUT_SECURITY = /JW[TK]|HOOK|AUTH|SECRET|TOKEN|TLS|SSL|CERT|ORIGIN|METRIC/

/** Node's `--env-file` takes a byte-order mark, and any line before that has no `=`, as part of a name. */
function nameIn(key: string): string {
  const name = (key.split(/[\r\n]/).at(-1) ?? '').trim().replace(/^(export\s+|set\s+|\$env:)/i, '')
  return /^(ysync|ypers)/i.test(name) ? name.toUpperCase().replace(/[-.]/g, '_') : name
}

/** Gives each variable the name that was meant, also for the hooks module to read. */
export function mendNames(env: NodeJS.ProcessEnv): void {
  for (const [key, value] of Object.entries(env)) {
    const name = nameIn(key)
    if (/^\w+$/.test(name)) env[name] ||= value
  }
}

/** Refuses to go on if a vital setting seems to have been given, and has not arrived. */
export function checkEnvironment(env: NodeJS.ProcessEnv, flags: ReadonlyMap<string, string>): void {
  const names = Object.keys(env)
  if (names.some((name) => name.startsWith('\uFFFD\uFFFD'))) throw notUtf8('The file that sets the variables')
  const missing = VITAL.filter(({ flag, variable }) => !flags.has(flag) && !(variable in env)).map(
    ({ variable }) => variable,
  )
  const hasHooks = flags.has(SETTINGS.hooks.flag) || !!env[SETTINGS.hooks.variable]?.trim()

  for (const name of names.filter((name) => !KNOWN.includes(nameIn(name)) && !name.includes('#'))) {
    const meant = missing.find((variable) => editDistance(nameIn(name), variable) <= MAX_TYPOS)
    if (meant) throw refusal(`There is no setting ${quote(name)}. Write ${meant}, or unset it.`)
    // A hooks module may read variables of its own.
    if (!hasHooks && !OF_A_SERVICE.test(name)) checkStranger(name, missing)
  }
  for (const file of envFiles()) checkEnvFile(file, missing)
  if (!hasHooks && SETTINGS.hooks.variable in env) warn('YSYNC_HOOKS is empty, so no hooks are loaded.')
}

function checkStranger(name: string, missing: string[]): void {
  if (name.startsWith('YSYNC')) {
    const problem = `There is no setting ${quote(name)}. See ysync-connector --help, or unset it.`
    if (ABOUT_SECURITY.test(name)) throw refusal(problem)
    warn(problem)
    return
  }
  // A name such as JWT_SECRET may well be meant for another program in the same environment.
  const ours = missing.find((variable) => `_${name}`.endsWith(variable.replace(/^YSYNC(?=_\w+_)/, '')))
  if (ours) warn(`${name} is ignored. This server reads ${ours}.`)
}

const notUtf8 = (subject: string): Error => refusal(`${subject} is UTF-16 or UTF-32. Save it as UTF-8.`)

/** The files that Node was told to read. A pipe cannot be read again. */
function envFiles(): string[] {
  const file = { type: 'string', multiple: true } as const
  const options = { 'env-file': file, 'env-file-if-exists': file }
  const { values } = parseArgs({ args: process.execArgv, options, strict: false })
  const paths = Object.keys(options).flatMap((name) => (values[name] ?? []) as string[])
  return paths.filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
}

/** Node passes over what it cannot parse, without a word. */
function checkEnvFile(file: string, missing: string[]): void {
  const text = readFileSync(file, 'utf8')
  if (text.includes('\0')) throw notUtf8(quote(file))
  for (const [index, line] of text.split(/\r\n?|\n/).entries()) {
    const name = nameIn(/^\W*(?:export\s+|set\s+)?(\w*)/i.exec(line.replace(/#.*/, ''))?.[1] ?? '')
    const meant = missing.find((variable) => editDistance(name, variable) <= MAX_TYPOS)
    if (!meant) continue
    const remedy = `Write ${meant}=value on a line of its own, and close any quotes above it.`
    throw refusal(`Node could not read line ${index + 1} of ${quote(file)}. ${remedy}`)
  }
}

/** How many characters must be added, removed or changed to turn one text into the other. */
function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, j) => j)
  for (let i = 0; i < from.length; i++) {
    const above = row
    row = [i + 1]
    for (let j = 0; j < to.length; j++) {
      const changed = (above[j] as number) + Number(from[i] !== to[j])
      row.push(Math.min(changed, (above[j + 1] as number) + 1, (row[j] as number) + 1))
    }
  }
  return row[to.length] as number
}
