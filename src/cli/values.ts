// Turns the text of one setting into its value. `name` is the flag or the variable that the user set.
import { resolve } from 'node:path'
import { conceal, quote, refusal } from './output.js'

export type Parser<T> = (text: string, name: string) => T

export type StoreAddress = { kind: 'folder' | 'sqlite'; path: string } | ({ kind: 'postgres' } & Service)

/** Something that is reached by a URL, which may hold a password. */
export interface Service {
  url: string
  /** The part of the URL that is safe to print. */
  where: string
}

export const SHARED_TYPES = ['Array', 'Map', 'Text', 'XmlFragment', 'XmlElement'] as const
export type SharedType = (typeof SHARED_TYPES)[number]

export const text: Parser<string> = (value) => value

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

export const sharedObjects: Parser<[string, SharedType][]> = (value, name) => {
  const parsed = parseJson(value)
  if (typeof parsed !== 'object' || !parsed || Array.isArray(parsed)) {
    throw refusal(`${name} must be a JSON object, such as {"body":"Text"}; got ${quote(value)}.`)
  }
  return Object.entries(parsed).map(([key, given]: [string, unknown]) => {
    const wanted = typeof given === 'string' && given.trim().toLowerCase()
    const type = SHARED_TYPES.find((known) => known.toLowerCase() === wanted)
    if (type) return [key, type]
    const types = SHARED_TYPES.join(', ')
    throw refusal(`${name} gives ${quote(key)} the type ${JSON.stringify(given)}; use one of ${types}.`)
  })
}

export const callbackUrl: Parser<URL> = (value, name) => parseUrl(value, name, ['https:', 'http:'])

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
  if (file) return { kind: 'sqlite', path: resolve(file) }
  // A mistyped URL must not become a folder with a password in its name.
  if (/^[a-z][\w+.-]+:|:.*@|password=/i.test(value.replace(/^[a-z]:[\\/]/i, ''))) {
    throw refusal(`${name} must be a folder such as ./data, sqlite:<file>, or a postgres:// URL.`)
  }
  return { kind: 'folder', path: resolve(value) }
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
