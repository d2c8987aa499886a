import { refusal } from './output.js'
import * as parse from './values.js'

interface Setting<T> {
  variable: string
  flag: string
  /** Stands for the value in the help. */
  value: string
  help: string
  parse: parse.Parser<T>
  fallback?: string
  /** Spaces and quotes around it are part of the value. */
  isExact?: boolean
}

/** Every setting has a variable and a flag. The flag wins. */
export const SETTINGS = {
  host: {
    variable: 'HOST',
    flag: 'host',
    value: 'name',
    help: 'The address to listen on',
    parse: parse.host,
    fallback: 'localhost',
  },
  port: {
    variable: 'PORT',
    flag: 'port',
    value: 'number',
    help: 'The port; 0 picks a free one',
    parse: parse.wholeNumber(0, 65535, 'a port number'),
    fallback: '1234',
  },
  store: {
    variable: 'YPERSISTENCE',
    flag: 'persistence',
    value: 'store',
    help: 'A folder, sqlite:<file> or postgres://...',
    parse: parse.storeAddress,
  },
  gc: {
    variable: 'GC',
    flag: 'gc',
    value: 'boolean',
    help: 'false keeps deleted content',
    parse: parse.onOrOff,
    fallback: 'true',
  },
  hooks: {
    variable: 'YSYNC_HOOKS',
    flag: 'hooks',
    value: 'file',
    help: 'A module with authorize and other hooks',
    parse: parse.text,
  },
  redis: {
    variable: 'REDIS_URL',
    flag: 'redis-url',
    value: 'url',
    help: 'Join other servers through this Redis',
    parse: parse.redisUrl,
  },
  redisPrefix: {
    variable: 'REDIS_PREFIX',
    flag: 'redis-prefix',
    value: 'text',
    help: 'Keeps clusters on one Redis apart',
    parse: parse.text,
  },
  callbackUrl: {
    variable: 'CALLBACK_URL',
    flag: 'callback-url',
    value: 'url',
    help: 'Post changed documents here',
    parse: parse.callbackUrl,
  },
  callbackObjects: {
    variable: 'CALLBACK_OBJECTS',
    flag: 'callback-objects',
    value: 'json',
    help: 'What to post, as {"body":"Text"}',
    parse: parse.sharedObjects,
    fallback: '{}',
  },
  callbackWaitMs: {
    variable: 'CALLBACK_DEBOUNCE_WAIT',
    flag: 'callback-debounce-wait',
    value: 'ms',
    help: 'Post after this much quiet',
    parse: parse.milliseconds(0),
    fallback: '2000',
  },
  callbackMaxWaitMs: {
    variable: 'CALLBACK_DEBOUNCE_MAXWAIT',
    flag: 'callback-debounce-maxwait',
    value: 'ms',
    help: 'Or this long after a change',
    parse: parse.milliseconds(0),
    fallback: '10000',
  },
  callbackTimeoutMs: {
    variable: 'CALLBACK_TIMEOUT',
    flag: 'callback-timeout',
    value: 'ms',
    help: 'The wait for an answer',
    parse: parse.milliseconds(0),
    fallback: '5000',
  },
  callbackSecret: {
    variable: 'CALLBACK_SECRET',
    flag: 'callback-secret',
    value: 'text',
    help: 'Sign callbacks with this key',
    parse: parse.text,
    isExact: true,
  },
} satisfies Record<string, Setting<unknown>>

type Table = typeof SETTINGS

export type Settings = {
  readonly [Name in keyof Table]:
    ReturnType<Table[Name]['parse']> | (Table[Name] extends { fallback: string } ? never : undefined)
}

export const ALL_SETTINGS: Setting<unknown>[] = Object.values(SETTINGS)

/** Each is parsed when it is read, so that a command is not stopped by a variable that it does not use. */
export function readSettings(flags: ReadonlyMap<string, string>, env: NodeJS.ProcessEnv): Settings {
  const settings = {}
  for (const [name, setting] of Object.entries(SETTINGS)) {
    Object.defineProperty(settings, name, { enumerable: true, get: () => read(setting, flags, env) })
  }
  return settings as Settings
}

function read(
  setting: Setting<unknown>,
  flags: ReadonlyMap<string, string>,
  env: NodeJS.ProcessEnv,
): unknown {
  const { flag, variable, fallback, isExact } = setting
  const name = flags.has(flag) ? `--${flag}` : variable
  const given = flags.get(flag) ?? env[variable] ?? ''
  if (given.includes('\uFFFD'))
    throw refusal(`${name} is not valid UTF-8. Save the file that sets it as UTF-8.`)
  // Docker's env files and Windows's `set` leave the quotes in.
  const tidy = given.trim().replace(/^(["'])\s*(.*?)\s*\1$/s, '$2')
  if (tidy) return setting.parse(isExact ? given : tidy, name)
  // An empty flag is most likely a shell variable that was never set, and would turn off the store or the hooks.
  if (flags.has(flag)) throw refusal(`${name} is empty. Give it a value or leave it out.`)
  return fallback && setting.parse(fallback, name)
}
