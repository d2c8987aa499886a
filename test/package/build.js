// Compiles src/ twice, to ES modules and to CommonJS. Each imports Yjs the way its user does, so
// neither loads a second copy.
import { execFileSync } from 'node:child_process'
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
const { imports, bin } = JSON.parse(readFileSync('package.json', 'utf8'))

rmSync('dist', { recursive: true, force: true })
for (const project of ['tsconfig.build.json', 'tsconfig.cjs.json']) {
  // Types are checked by `npm run typecheck`. Installing from git should not wait for that twice.
  execFileSync(process.execPath, [tsc, '--project', project, '--noCheck'], { stdio: 'inherit' })
}

// This manifest makes the folder CommonJS, and so also has to answer for the package's `imports`.
const manifest = JSON.stringify({ type: 'commonjs', sideEffects: false, imports }, null, 2)
writeFileSync('dist/cjs/package.json', `${manifest.replaceAll('./dist/esm/', './')}\n`)
for (const file of Object.values(bin)) chmodSync(file, 0o755)
