import { join } from 'node:path'
import ts from 'typescript'
import { beforeAll, expect, it } from 'vitest'
import { apiProgram } from './api-program.js'
import { OPTIONS } from './declarations.js'
import { describeReleases, importEntry, manifestOf } from './versions.js'

/** Compiles a program against the package in a folder, and gives each complaint with its line. */
function compile(source: string, folder: string, alter = (declarations: string) => declarations): string[] {
  const file = join(folder, 'program.mts')
  const host = ts.createCompilerHost(OPTIONS)
  host.readFile = (path) => {
    if (path === file) return source
    return path.startsWith(join(folder, 'dist')) ? alter(ts.sys.readFile(path)) : ts.sys.readFile(path)
  }
  const program = ts.createProgram([file], OPTIONS, host)
  return ts.getPreEmitDiagnostics(program, program.getSourceFile(file)).map(({ start, messageText }) => {
    const line = source.split('\n')[source.slice(0, start).split('\n').length - 1]
    return `${ts.flattenDiagnosticMessageText(messageText, '\n')}\nin: ${line}`
  })
}

/** Changes that would break a user, and the export whose use must notice each. */
const BREAKS = [
  ['an option is gone', 'FileStorageOptions', 'maxOpenFiles?: number', 'maxFiles?: number'],
  ['an unnamed option is gone', 'Server', 'except?: Connection', 'skip?: Connection'],
  ['an option is required', 'RedisOptions', 'prefix?: string', 'prefix: string'],
  ['an option takes less', 'WebSocketOptions', 'protocols?: string | string[]', 'protocols?: string[]'],
  [
    'an argument is required',
    'broadcastChannelConnector',
    'Connector(name?: string',
    'Connector(name: string',
  ],
  ['a result has lost a member', 'RepairReport', 'correctedBits: number', ''],
  ['a result may be missing', 'Network', 'get nowMs(): number', 'get nowMs(): number | undefined'],
  ['an event is gone', 'Context', 'unload: [', 'unloaded: ['],
  ["a user's store needs another method", 'RecordStore', 'close?(): Promise<void>', 'close(): Promise<void>'],
]

describeReleases((release, today) => {
  let program
  beforeAll(() => void (program = apiProgram(release.folder)))

  it("a program that uses its whole API compiles against today's types", () => {
    expect(compile(program, today.folder)).toEqual([])
  })

  it('that program compiles against the release, and notices each kind of break', () => {
    expect(compile(program, release.folder)).toEqual([])
    const broken = (text) => BREAKS.reduce((text, [, , was, is]) => text.replace(was, is), text)
    const noticed = compile(program, release.folder, broken).map((complaint) => complaint.split('// ').at(-1))
    expect(BREAKS.filter(([, name]) => !noticed.includes(name))).toEqual([])
  })

  it('all that it exported at run time is still there', async () => {
    const entries = Object.keys(manifestOf(release.folder).exports).filter(
      (entry) => entry !== './package.json',
    )
    const kinds = async ({ folder }, entry) =>
      Object.entries(await importEntry(folder, entry)).map(
        ([name, value]) => `${entry} ${name}: ${typeof value}`,
      )
    for (const entry of entries)
      expect(await kinds(today, entry)).toEqual(expect.arrayContaining(await kinds(release, entry)))
  })
})
