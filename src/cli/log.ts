// Every line that goes to standard error passes here, and so is one line, with no password in it.

export const LEVELS = ['error', 'warn', 'info', 'debug'] as const
export type Level = (typeof LEVELS)[number]

/** The only place in a line for anything that a client chose, such as a document's id. */
export type Fields = Record<string, string | number | undefined>

/** A server's log is `text` or `json`. The other commands talk to a person, in `plain` sentences. */
export type Format = 'plain' | 'text' | 'json'

const MAX_FIELD_LENGTH = 1024
/** Characters that could start a new line, steer a terminal, or turn the text around. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

const secrets = new Set<string>()
let style: { level: Level; format: Format } = { level: 'info', format: 'plain' }

export function configureLog(level: Level, format: Format): void {
  style = { level, format }
  // Node's own listener prints several lines that are no JSON. Under `--no-warnings` there is none.
  if (format === 'json' && process.listenerCount('warning') > 0) {
    process
      .removeAllListeners('warning')
      .on('warning', ({ name, message }) => log('warn', `${name}: ${message}`))
  }
}

/** Keeps a password out of every later line, whichever library wrote the message. */
export function conceal(secret: string): void {
  if (secret) secrets.add(secret)
}

export const isLogged = (level: Level): boolean => LEVELS.indexOf(level) <= LEVELS.indexOf(style.level)

export function log(level: Level, message: string, fields: Fields = {}): void {
  if (isLogged(level)) process.stderr.write(render(style.format, level, message, fields))
}

/** Why the command ends. It needs no time stamp, unless a program reads the log. */
export function logFatal(message: string): void {
  process.stderr.write(render(style.format === 'json' ? 'json' : 'plain', 'error', message, {}))
}

/** What a server says on standard output, at any level, and where scripts wait for it. */
export function announce(lines: string[], fields: Fields = {}): void {
  const toLine = (line: string): string =>
    style.format === 'json' ? render('json', 'info', line, fields) : `${line}\n`
  process.stdout.write(lines.map(toLine).join(''))
}

function render(format: Format, level: Level, given: string, fields: Fields): string {
  const message = withoutSecrets(given).replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' ')
  const time = new Date().toISOString()
  const entries = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => {
      return [
        name,
        typeof value === 'string' ? withoutSecrets(value.slice(0, MAX_FIELD_LENGTH)) : value,
      ] as const
    })
  const line =
    format === 'json'
      ? JSON.stringify({ time, level, message, ...Object.fromEntries(entries) })
      : [
          ...(format === 'text' ? [time, level.toUpperCase()] : []),
          message,
          ...entries.map(([name, value]) => `${name}=${JSON.stringify(value)}`),
        ].join(' ')
  return `${line.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)}\n`
}

function withoutSecrets(text: string): string {
  // The patterns catch a URL that was typed in the wrong place, and so was never parsed as one.
  // Taken for a path, it has lost one of its two slashes.
  const masked = text
    .replace(/(\w\w:[\\/]+[^\s:/"]*:)[^"]*@/g, '$1***@')
    .replace(/(password=)[^&"\s]+/gi, '$1***')
  const longestFirst = [...secrets].sort((a, b) => b.length - a.length)
  return longestFirst.reduce((rest, secret) => rest.replaceAll(secret, '***'), masked)
}
