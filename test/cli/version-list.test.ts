import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readVersionList } from '../../src/cli/tools/export/version-files.js'
import { tempDir } from '../storage/helpers.js'

const entry = { id: 'a1', time: '2026-03-02T09:14:07Z', name: 'Entwurf é', editors: ['ada'] }
const listOf = (change = {}) => JSON.stringify([{ ...entry, ...change }])

function read(content: string | Buffer) {
  const folder = tempDir()
  writeFileSync(join(folder, 'versions.json'), content)
  return readVersionList(folder)
}

test.each([
  ['a byte-order mark', `\ufeff${listOf()}\r\n`],
  ['UTF-16', Buffer.from(`\ufeff${listOf()}`, 'utf16le')],
  ['another zone', listOf({ time: '2026-03-02T10:14:07+01:00' })],
  ["the HTTP API's form", JSON.stringify({ versions: [entry] })],
])('a list of versions may have %s', async (_, content) => {
  const { time, name } = (await read(content)).get('a1')
  expect([new Date(time), name]).toEqual([new Date(entry.time), entry.name])
})

test.each([
  [listOf({ Name: 'x' }), '"Name" is none of'],
  [listOf({ time: '01/02/2026' }), 'entry 1, time'],
  [listOf({ time: '2026-02-30T10:00:00Z' }), 'entry 1, time'],
  [listOf({ time: '2026-03-02T09:14:07' }), 'with a zone'],
  [listOf({ name: 5 }), 'name must be text'],
  [Buffer.from(listOf(), 'latin1'), 'save it as UTF-8'],
])('%s is refused with the cause', (content, cause) => expect(read(content)).rejects.toThrow(cause))
