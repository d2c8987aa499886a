import { join } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { root } from '../support/checkout.js'

test("a Worker in TypeScript compiles against Cloudflare's own types", () => {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const file = join(root, 'test/cloudflare/typed-worker.ts')
  const types = join(root, 'test/cloudflare/node_modules/@cloudflare/workers-types/latest/index.d.ts')
  const program = ts.createProgram([types, file], { ...options, lib: ['lib.es2023.d.ts'], types: [] })
  const problems = program.getSemanticDiagnostics(program.getSourceFile(file))
  expect(ts.formatDiagnostics(problems, ts.createCompilerHost(options))).toBe('')
}, 180_000)
