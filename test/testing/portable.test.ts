import { build } from 'esbuild'
import { expect, it } from 'vitest'
import { browserSources } from '../support/checkout.js'

it('the test kit imports no test framework, and off Node nothing from Node', async () => {
  const { metafile } = await build({
    entryPoints: ['src/testing/index.ts'],
    alias: browserSources,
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
