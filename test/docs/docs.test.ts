import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { isErrorCode } from '../../src/base/errors.js'
import { resolveLimits } from '../../src/base/limits.js'
import { root, run } from '../support/packed.js'

const read = (page) => readFileSync(join(root, page), 'utf8')
const docs = readdirSync(join(root, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))
const pages = ['README.md', ...docs]
const blocksOf = (page) =>
  [...read(page).matchAll(/^```(tsx?)\n([^]*?)^```/gm)].map(([, type, code]) => ({ type, code }))

test('every TypeScript block compiles as a module of its own', () => {
  const blocks = new Map(
    pages.flatMap((page) =>
      blocksOf(page).map(({ type, code }, n) => [
        join(root, `${page}.${n + 1}.${type}`),
        `${code}\nexport {}`,
      ]),
    ),
  )
  const { options } = ts.parseJsonConfigFileContent(JSON.parse(read('tsconfig.json')), ts.sys, root)
  const host = ts.createCompilerHost(options)
  host.readFile = (path) => blocks.get(path) ?? ts.sys.readFile(path)
  host.fileExists = (path) => blocks.has(path) || ts.sys.fileExists(path)
  const program = ts.createProgram([...blocks.keys()], options, host)
  const problems = [...blocks.keys()]
    .map((path) => program.getSourceFile(path))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
  expect(blocks.size).toBeGreaterThan(pages.length / 2)
  expect(ts.formatDiagnostics(problems, host)).toBe('')
}, 180_000)

test("the README's first program runs as pasted, and prints what it says", async () => {
  const [{ code }] = blocksOf('README.md')
  const { outputText } = ts.transpileModule(code, { compilerOptions: { target: ts.ScriptTarget.ES2022 } })
  const { stdout } = await run(
    process.execPath,
    ['--import', 'tsx', '--input-type=module', '--eval', outputText],
    root,
  )
  expect(stdout.trim()).toBe(code.match(/console\.log.*\/\/ (.*)/)[1])
})

test('links lead somewhere, and the README lists every page', () => {
  for (const page of pages) {
    for (const [, target] of read(page).matchAll(/\]\((?!https?:|#)([^)#]+)[^)]*\)/g)) {
      expect(existsSync(join(root, dirname(page), target)), `${page} links to ${target}`).toBe(true)
    }
  }
  for (const page of docs) expect(read('README.md')).toContain(`(${page})`)
})

test('every error code and every limit is documented, and no other', () => {
  const rows = [...read('docs/errors-and-limits.md').matchAll(/^\| `([\w-]+)`/gm)].map(([, name]) => name)
  const codes = [...read('src/base/errors.ts').matchAll(/^ {2}'?([\w-]+)'?: (?:true|false),/gm)].map(
    ([, code]) => code,
  )
  expect(codes.length).toBeGreaterThan(10)
  expect(codes.every(isErrorCode)).toBe(true)
  expect(rows.toSorted()).toEqual([...codes, ...Object.keys(resolveLimits())].toSorted())
})
