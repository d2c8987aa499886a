import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vite'

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const { imports } = JSON.parse(readFileSync(fromRoot('package.json'), 'utf8')) as {
  imports: Record<string, { browser?: string; default: string }>
}

/** The source of what each of the package's `#` imports means in a browser. */
const platform = Object.entries(imports).map(([find, targets]) => ({
  find,
  replacement: fromRoot((targets.browser ?? targets.default).replace(/dist\/esm(.*)\.js/, 'src$1.ts')),
}))

// This points the package's name at the source in this checkout. An app that installs it needs no config.
export default defineConfig({ resolve: { tsconfigPaths: true, alias: platform } })
