// In an app, Wrangler does this. Here the library comes from its source, with the files that workerd gets.
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

const root = new URL('../../', import.meta.url)
const { name, exports, imports } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'))

function findSource({ path }) {
  const built = imports[path]?.workerd ?? exports[path.replace(name, '.')].import
  return { path: fileURLToPath(new URL(built.replace('dist/esm', 'src').replace(/js$/, 'ts'), root)) }
}

/** A Worker's file and all that it imports, as one script. */
export async function bundle(file, options = {}) {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(file)],
    bundle: true,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker'],
    external: ['cloudflare:*'],
    plugins: [{ name, setup: ({ onResolve }) => onResolve({ filter: /^(#|ysync-connector)/ }, findSource) }],
    write: false,
    ...options,
  })
  return outputFiles[0].text
}
