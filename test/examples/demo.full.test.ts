import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { afterAll, describe, expect, it } from 'vitest'
import { replay } from '../../examples/demo/script.js'

const folder = mkdtempSync(join(tmpdir(), 'ysync-demo-'))
afterAll(() => rmSync(folder, { recursive: true }))

function save(name: string, content: string | Buffer) {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}

/** Runs the demo as `npm start` does for a user in the temporary folder. */
const start = (...args: string[]) =>
  new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
    const command = ['--import', 'tsx', 'examples/demo/main.ts', ...args]
    const env = { ...process.env, INIT_CWD: folder }
    execFile(process.execPath, command, { env }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    )
  })

const SEQUENTIAL = {
  startContent: '🙂 is',
  endContent: '🙂 was é🌍!',
  txns: [
    [[2, 2, 'was']],
    [[5, 0, ' é🌍?']],
    [],
    [
      [8, 1, ''],
      [8, 0, '!'],
    ],
  ].map((patches) => ({ patches })),
}

// Applied in the order of the file, the second agent's position would be wrong.
const CONCURRENT = {
  endContent: 'The cat sat down.',
  txns: [
    { agent: 0, parents: [], patches: [[0, 0, 'cat sat']] },
    { agent: 0, parents: [0], patches: [[0, 0, 'The ']] },
    { agent: 1, parents: [0], patches: [[7, 0, ' down']] },
    { agent: 1, parents: [1, 2], patches: [[16, 0, '.']] },
  ],
}

describe('npm start', () => {
  it('has everyone edit, one of them offline, and converge', async () => {
    const { code, stdout, stderr } = await start()
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
    expect(stdout).toMatch(
      /he is offline[^]*frank has 28 edits pending[^]*has 0 edits pending[^]*All 6 have converged/,
    )
    expect(stdout).toContain('erin: I type in a worker thread.')
    expect(stdout).toContain('frank: I wrote this in the tunnel.')
  })

  it.for([
    ['sequential', SEQUENTIAL, 9],
    ['concurrent', CONCURRENT, 17],
  ])('replays a %s trace, given by a relative path', async ([name, trace, length]) => {
    save(`${name} trace.json.gz`, gzipSync(JSON.stringify(trace)))
    const { code, stdout } = await start(`${name} trace.json.gz`)
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining(`equals the trace's endContent: ${length} characters`),
    ])
  })

  it('says in one line that a file is missing', async () => {
    expect(await start('nope.json')).toEqual({
      code: 1,
      stdout: '',
      stderr: 'Cannot replay "nope.json": there is no such file\n',
    })
  })
})

describe('a trace file', () => {
  const json = JSON.stringify(SEQUENTIAL, null, 1)
  const withTxns = (...txns: unknown[]) => JSON.stringify({ endContent: '', txns })

  it.for<[string, string | Buffer]>([
    ['plain', json],
    ['with a byte-order mark and CRLF', `\ufeff${json.replaceAll('\n', '\r\n')}`],
    ['gzipped with a byte-order mark, whatever its name', gzipSync(`\ufeff${json}`)],
    ['in UTF-16', Buffer.from(`\ufeff${json}`, 'utf16le')],
  ])('is read when %s', ([, content]) => {
    const script = replay(save('trace', content))
    expect(script.judge(SEQUENTIAL.endContent)).toContain('9 characters')
    expect(() => script.judge('other')).toThrow(/differs/)
  })

  it.for<[string, string | Buffer, RegExp]>([
    ['empty', '', /not JSON/],
    ['prose', 'one\ntwo\n', /^it is not JSON: .*$/],
    ['cut short', gzipSync(json).subarray(0, 40), /cut short/],
    ['in Latin-1', Buffer.from('{"é":1}', 'latin1'), /save it as UTF-8/],
    ['other JSON', 'null', /not an editing trace/],
    ['has a bad patch', withTxns({ patches: [[-1, 0, '']] }), /txns\[0\] needs "patches"/],
    [
      'edits past the end',
      withTxns({ patches: [[0, 3, '']] }),
      /txns\[0\] reaches position 3 in a text of 0/,
    ],
    ['has a later parent', withTxns({ agent: 0, parents: [0], patches: [] }), /earlier transactions/],
    [
      'has an agent in two places',
      withTxns(...Array(2).fill({ agent: 0, parents: [], patches: [] })),
      /txns\[1\] does not follow/,
    ],
    ['ends elsewhere', withTxns({ patches: [[0, 0, 'a']] }), /do not lead to its "endContent"/],
  ])('is refused when %s', ([, content, problem]) => {
    expect(() => replay(save('trace', content))).toThrow(problem)
  })
})
