// Reads keys and secrets. No error here repeats a value, which may be the secret itself.
import { existsSync, readFileSync } from 'node:fs'
import { refusal } from '../output.js'
import { decodeText } from '../text.js'
import { path, tidy, type Parser } from '../values.js'

/** What is left where a secret was never filled in: `${NAME}`, `{{ name }}`, `<name>`, a comment, a URL. */
const PLACEHOLDER = /^(\$[{(].*[})]|\$[A-Z_]+|%\w+%|\{\{.*\}\}|<.*>|(""|'')?\s*#\s.*|[a-z]+:\/\/.*)$/

export const secret: Parser<string> = (value, name) => {
  // Either would work as a secret, and anyone could guess it.
  if (PLACEHOLDER.test(value)) throw refusal(`${name} holds a placeholder or a URL. Give the secret itself.`)
  if (existsSync(value))
    throw refusal(`${name} holds the name of a file. Give that as YSYNC_JWT_SECRET_FILE.`)
  return value
}

export const secretFile: Parser<string> = (value, name) => {
  const line = tidy(textFile(value, name))
  if (!line || line.includes('\n')) throw refusal(`${name} must name a file with one line: the secret.`)
  return secret(line, name)
}

/** The text of the file at a path, with plain line ends and no spaces around its lines. */
export const textFile: Parser<string> = (value, name) => {
  if (value.includes('-----BEGIN')) throw refusal(`${name} must be the path of a file, and not its content.`)
  const file = path(value, name)
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    throw refusal(`${name} names a file that cannot be read (${code ?? 'unknown'}). Check its path and mode.`)
  }
  const text = decodeText(bytes)
  if (text === undefined) throw refusal(`${name} names a file that is not text. Save it as UTF-8.`)
  return text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean)
    .join('\n')
}
