import { parseArgs } from 'node:util'
import { quote, refusal } from './output.js'
import { ALL_SETTINGS, SETTINGS } from './settings.js'

const SEE_HELP = 'See ysync-connector --help.'
const SWITCHES = ['help', 'version', 'relay', 'json', 'repair', 'replace', 'read-only', 'manage']
const STORE = SETTINGS.store.flag
const JWT = ALL_SETTINGS.map(({ flag }) => flag).filter((flag) => flag.startsWith('jwt-'))

/** The flags that each command takes, and how many other arguments. */
const COMMANDS = {
  serve: { flags: ['relay', ...ALL_SETTINGS.map(({ flag }) => flag)], maxOperands: 0 },
  list: { flags: [STORE, 'json'], maxOperands: 0 },
  verify: { flags: [STORE, 'repair'], maxOperands: Infinity },
  export: { flags: [STORE, 'out'], maxOperands: 1 },
  import: { flags: [STORE, 'doc', 'table', 'id-column', 'data-column'], maxOperands: Infinity },
  backup: { flags: [STORE], maxOperands: 1 },
  restore: { flags: [STORE, 'replace', 'server', 'token', ...JWT], maxOperands: Infinity },
  delete: { flags: [STORE, 'server', 'token', ...JWT], maxOperands: Infinity },
  token: { flags: ['user', 'read-only', 'manage', 'expires', ...JWT], maxOperands: Infinity },
}

type Command = keyof typeof COMMANDS

export interface Arguments {
  command: Command | 'help' | 'version'
  operands: string[]
  /** A switch that is on has the empty string. */
  flags: Map<string, string>
}

const isCommand = (word: string): word is Command => Object.hasOwn(COMMANDS, word)

export function parseArguments(args: string[]): Arguments {
  const { words, flags } = split(args)
  const [first = 'serve', ...operands] = words
  const command = first.toLowerCase()
  for (const query of ['help', 'version'] as const) {
    if (command === query || flags.has(query)) return { command: query, operands, flags }
  }
  if (!isCommand(command)) {
    throw refusal(`There is no command ${quote(first)}. Use one of ${Object.keys(COMMANDS).join(', ')}.`)
  }
  const stray = [...flags.keys()].find((flag) => !COMMANDS[command].flags.includes(flag))
  if (stray !== undefined) throw refusal(`${command} has no flag --${stray}. ${SEE_HELP}`)
  const surplus = operands[COMMANDS[command].maxOperands]
  if (surplus !== undefined) throw refusal(`${command} does not take ${quote(surplus)}. ${SEE_HELP}`)
  return { command, operands, flags }
}

const isBareBoolean = (arg: string, next = '-'): boolean =>
  next.startsWith('-') && ALL_SETTINGS.some(({ flag, value }) => value === 'boolean' && arg === `--${flag}`)

/** Node's strict mode would make these checks, but in messages of several lines. */
function split(args: string[]): { words: string[]; flags: Map<string, string> } {
  const withValue = Object.values(COMMANDS)
    .flatMap(({ flags }) => flags)
    .filter((flag) => !SWITCHES.includes(flag))
  const { positionals, tokens } = parseArgs({
    args: args.map((arg, index) => (isBareBoolean(arg, args[index + 1]) ? `${arg}=true` : arg)),
    strict: false,
    tokens: true,
    options: {
      ...Object.fromEntries(withValue.map((flag) => [flag, { type: 'string' }])),
      help: { type: 'boolean', short: 'h' },
      version: { type: 'boolean', short: 'v' },
    },
  })
  const flags = new Map<string, string>()
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const { name, rawName, value, inlineValue } = token
    if (SWITCHES.includes(name)) {
      if (value !== undefined) throw refusal(`${rawName} takes no value. ${SEE_HELP}`)
    } else if (!withValue.includes(name)) {
      throw refusal(`There is no flag ${rawName}. ${SEE_HELP}`)
    } else if (value === undefined || (!inlineValue && value.startsWith('--'))) {
      throw refusal(`${rawName} needs a value. ${SEE_HELP}`)
    }
    flags.set(name, value ?? '')
  }
  return { words: positionals, flags }
}
