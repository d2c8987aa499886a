import { readFileSync } from 'node:fs'
import { build } from 'esbuild'
import { expect, it } from 'vitest'

/** The source of the platform files that a host other than Node gets. */
const alias = Object.fromEntries(
  Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).imports).map(([name, files]) => [
    name,
    files.default.replace('dist/esm', 'src'),
  ]),
)

it('the test kit imports no test framework, and off Node nothing from Node', async () => {
  const { metafile } = await build({
    entryPoints: ['src/testing/index.ts'],
    alias,
    bundle: true,
    format: 'esm',
    packages: 'external',
    metafile: true,
    write: false,
  })
  const imports = Object.values(metafile.outputs).flatMap((output) => output.imports)
  const packages = new Set(imports.map(({ path }) => path.split('/')[0]))
  expect([...packages].sort()).toEqual(['lib0', 'y-protocols', 'yjs'])
})
