// Compiles src/ twice, to ES modules and to CommonJS. Each imports Yjs the way its user does, so
// neither loads a second copy.
import { execFileSync } from 'node:child_process'
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, relative, sep } from 'node:path'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
const { imports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))

rmSync('dist', { recursive: true, force: true })
for (const project of ['tsconfig.build.json', 'tsconfig.cjs.json']) {
  // Types are checked by `npm run typecheck`. Installing from git should not wait for that twice.
  execFileSync(process.execPath, [tsc, '--project', project, '--noCheck'], { stdio: 'inherit' })
}

// The package's `imports` do not reach past the manifest that makes this folder CommonJS. So here the
// platform is Node, unless a bundler applies the `browser` field.
const [node, web] = ['node', 'default'].map((name) => imports['#platform'][name].replace('dist/esm/', ''))
const manifest = { type: 'commonjs', sideEffects: false, browser: { [node]: web } }
writeFileSync('dist/cjs/package.json', `${JSON.stringify(manifest, null, 2)}\n`)
for (const name of readdirSync('dist/cjs', { recursive: true }).filter((name) => name.endsWith('.js'))) {
  const file = join('dist/cjs', name)
  const path = `./${relative(dirname(name), node).replaceAll(sep, '/')}`
  writeFileSync(file, readFileSync(file, 'utf8').replaceAll('"#platform"', JSON.stringify(path)))
}
for (const file of Object.values(bin)) chmodSync(file, 0o755)

// Deployments start the command by this path too.
mkdirSync('dist/esm/server/cli')
writeFileSync('dist/esm/server/cli/main.js', "#!/usr/bin/env node\nimport '../../cli/main.js'\n", {
  mode: 0o755,
})
