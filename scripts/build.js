// Compiles src/ twice, to ES modules and to CommonJS. Each imports Yjs the way its user does, so
// neither loads a second copy.
import { execFile } from 'node:child_process'
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, relative, sep } from 'node:path'
import { promisify } from 'node:util'
import { shorten } from './shorten.js'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
const { imports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))

/** Types are checked by `npm run typecheck`. Installing from git should not wait for that twice. */
const compile = (project) => promisify(execFile)(process.execPath, [tsc, '--project', project, '--noCheck'])

/** The file that one of the package's `imports` stands for under a condition, from the top of a build. */
const fileFor = (targets, condition) => (targets[condition] ?? targets.default).replace('dist/esm/', '')

/**
 * The package's `imports` do not reach past the manifest that makes this folder CommonJS. So here each
 * is Node's file, unless a bundler applies the `browser` field.
 */
function finishCommonJs(folder) {
  const browser = Object.fromEntries(
    Object.values(imports).map((targets) => [fileFor(targets, 'node'), fileFor(targets, 'browser')]),
  )
  const manifest = { type: 'commonjs', sideEffects: false, browser }
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`)

  for (const name of readdirSync(folder, { recursive: true }).filter((name) => /\.[jt]s$/.test(name))) {
    let code = readFileSync(join(folder, name), 'utf8')
    for (const [specifier, targets] of Object.entries(imports)) {
      const path = `./${relative(dirname(name), fileFor(targets, 'node')).replaceAll(sep, '/')}`
      code = code.replaceAll(RegExp(`(["'])${specifier}\\1`, 'g'), JSON.stringify(path))
    }
    code = code.replaceAll('import.meta.url', 'require("node:url").pathToFileURL(__filename).href')
    writeFileSync(join(folder, name), code)
  }
}

rmSync('dist', { recursive: true, force: true })
await Promise.all(['tsconfig.build.json', 'tsconfig.cjs.json'].map(compile))
finishCommonJs('dist/cjs')
for (const name of readdirSync('dist', { recursive: true }).filter((name) => name.endsWith('.js')))
  writeFileSync(join('dist', name), shorten(readFileSync(join('dist', name), 'utf8')))
for (const file of Object.values(bin)) chmodSync(file, 0o755)

// Deployments start the command by this path too.
mkdirSync('dist/esm/server/cli')
writeFileSync('dist/esm/server/cli/main.js', "#!/usr/bin/env node\nimport '../../cli/main.js'\n", {
  mode: 0o755,
})
