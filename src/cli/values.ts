// Turns the text of one setting into its value. `name` is the flag or the variable that the user set.
import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { findRootType, ROOT_TYPES, type Root } from '../updates/roots.js'
import { conceal } from './log.js'
import { quote, refusal } from './output.js'

export type Parser<T> = (text: string, name: string) => T

export type StoreAddress = { kind: 'folder' | 'sqlite'; path: string } | ({ kind: 'postgres' } & Service)

/** Something that is reached by a URL, which may hold a password. */
export interface Service {
  url: string
  /** The part of the URL that is safe to print. */
  where: string
}

export const text: Parser<string> = (value) => value

/** Docker's env files and Windows's `set` leave the quotes in. */
export const tidy = (value: string): string => value.trim().replace(/^(["'])\s*(.*?)\s*\1$/s, '$2')

export const list: Parser<string[]> = (value, name) => {
  const items = value.split(/[\s,;]+/).filter(Boolean)
  if (items.length > 0) return items
  throw refusal(`${name} must list one or more values, with commas between them.`)
}

export const oneOf =
  <const Word extends string>(words: readonly Word[]): Parser<Word> =>
  (value, name) => {
    const word = words.find((known) => known === value.toLowerCase())
    if (word) return word
    throw refusal(`${name} must be one of ${words.join(', ')}; got ${quote(value)}.`)
  }

/** No shell reads an env file, so `~` and `$HOME` arrive as they were typed. */
export const path: Parser<string> = (value, name) => {
  // A folder that really is called "~" may hold documents.
  if (existsSync(value)) return resolve(value)
  if (/^~($|[\\/])/.test(value)) return join(homedir(), value.slice(1))
  if (!/^(~\w+[\\/]|\$[{(\w]|%\w+%)/.test(value)) return resolve(value)
  throw refusal(`${name} has ${quote(value)}, which no shell has expanded. Write the path out, or use ~/.`)
}

export const wholeNumber =
  (least: number, most: number, what: string): Parser<number> =>
  (value, name) => {
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value)
    throw refusal(`${name} must be ${what} from ${least} to ${most}; got ${quote(value)}.`)
  }

export const milliseconds = (least: number): Parser<number> =>
  wholeNumber(least, 2 ** 31 - 1, 'a whole number of milliseconds')

export const onOrOff: Parser<boolean> = (value, name) => {
  if (/^(true|1|yes|on)$/i.test(value)) return true
  if (/^(false|0|no|off)$/i.test(value)) return false
  throw refusal(`${name} must be true or false; got ${quote(value)}.`)
}

export const host: Parser<string> = (value, name) => {
  const bare = value.replace(/^\[(.*)\]$/, '$1')
  const hasPort = bare.split(':').length === 2
  if (/^[\w.:%-]+$/.test(bare) && !hasPort) return bare
  throw refusal(`${name} must be a name or an address alone, such as 0.0.0.0; got ${quote(value)}.`)
}

export const port = wholeNumber(0, 65535, 'a port number')

export const hostAndPort: Parser<{ host: string; port: number }> = (value, name) => {
  const at = value.lastIndexOf(':')
  return {
    host: at > 0 ? host(value.slice(0, at), name) : 'localhost',
    port: port(value.slice(at + 1), name),
  }
}

export const routeOrOff: Parser<string | false> = (value, name) => {
  if (/^(off|false|no|none|0)$/i.test(value)) return false
  if (/^\/[\w.~/-]*$/.test(value)) return value
  throw refusal(`${name} must be off, or a path such as /internal/metrics; got ${quote(value)}.`)
}

/** The names are for the server to judge. */
export const namedNumbers: Parser<Record<string, number>> = (value, name) => {
  const pairs = list(value.replace(/["{}]/g, '').replace(/\s*[=:]\s*/g, '='), name).map((pair) => {
    const [, key, digits] = /^(\w+)=(\d[\d_]*|Infinity)$/.exec(pair) ?? []
    if (key && digits) return [key, Number(digits.replaceAll('_', ''))] as const
    throw refusal(`${name} must be names with whole numbers, as in maxSockets=5000; got ${quote(pair)}.`)
  })
  return Object.fromEntries(pairs)
}

const SECONDS_IN = { s: 1, m: 60, h: 3600, d: 86_400 }

export const seconds: Parser<number> = (value, name) => {
  const [, digits, unit = 's'] = /^([1-9]\d{0,5}) ?([smhd])?$/.exec(value.toLowerCase()) ?? []
  if (digits) return Number(digits) * SECONDS_IN[unit as keyof typeof SECONDS_IN]
  throw refusal(`${name} must be a time such as 90s, 15m, 1h or 7d; got ${quote(value)}.`)
}

export const sharedObjects: Parser<Root[]> = (value, name) => {
  const parsed = parseJson(value)
  if (typeof parsed !== 'object' || !parsed || Array.isArray(parsed)) {
    throw refusal(`${name} must be a JSON object, such as {"body":"Text"}; got ${quote(value)}.`)
  }
  return Object.entries(parsed).map(([key, given]: [string, unknown]) => {
    const type = typeof given === 'string' && findRootType(given)
    if (type) return [key, type]
    const types = ROOT_TYPES.join(', ')
    throw refusal(`${name} gives ${quote(key)} the type ${JSON.stringify(given)}; use one of ${types}.`)
  })
}

export const callbackUrl: Parser<URL> = (value, name) => parseUrl(value, name, ['https:', 'http:'])

export const serverUrl: Parser<URL> = (value, name) =>
  parseUrl(value.replace(/^http/i, 'ws'), name, ['wss:', 'ws:'])

export const redisUrl: Parser<Service> = (value, name) => {
  const url = parseUrl(value, name, ['redis:', 'rediss:'])
  if (/^\/?\d*$/.test(url.pathname)) return { url: url.href, where: url.host }
  throw refusal(`${name} may end in a database number and no other path, as in redis://host:6379/0.`)
}

export const storeAddress: Parser<StoreAddress> = (value, name) => {
  if (/^postgres(ql)?:/i.test(value)) {
    // PostgreSQL's URLs may leave out the host, and name a socket's folder in the query.
    const withHost = value.replace(/(@|:\/\/)(?=\/[^@]*$)/, '$1localhost')
    const url = parseUrl(withHost, name, ['postgres:', 'postgresql:'])
    return { kind: 'postgres', url: value, where: (url.searchParams.get('host') ?? url.host) + url.pathname }
  }
  const file = /^sqlite3?:(?:\/\/)?\s*(.*)$/is.exec(value)?.[1]
  if (file === '' || file === ':memory:') throw refusal(`${name} needs a file, as in sqlite:./documents.db.`)
  if (file) return { kind: 'sqlite', path: path(file, name) }
  // A mistyped URL must not become a folder with a password in its name.
  if (/^[a-z][\w+.-]+:|:.*@|password=/i.test(value.replace(/^[a-z]:[\\/]/i, ''))) {
    throw refusal(`${name} must be a folder such as ./data, sqlite:<file>, or a postgres:// URL.`)
  }
  return { kind: 'folder', path: path(value, name) }
}

function parseJson(value: string): unknown {
  try {
    return JSON.parse(value)
  } catch {
    return undefined
  }
}

/** Never repeats the text in an error: a URL that cannot be parsed has its password who knows where. */
function parseUrl(value: string, name: string, schemes: [string, string]): URL {
  try {
    const url = new URL(value)
    // An unescaped / ? or # in a database password moves the rest of it into the parts that get printed.
    const spilled = !url.protocol.startsWith('http') && (url.pathname + url.search + url.hash).includes('@')
    if (schemes.includes(url.protocol) && url.host && !spilled) {
      conceal(url.password)
      conceal(decodeURIComponent(url.password))
      conceal(url.searchParams.get('password') ?? '')
      return url
    }
  } catch {
    // Refused below, like any other fault.
  }
  throw refusal(
    `${name} must be a URL, with any / ? # @ or % in a password percent-encoded, such as ${schemes[0]}//host`,
  )
}
