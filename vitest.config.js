import { readFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { defaultExclude, defineConfig } from 'vitest/config'

const fromRoot = (path) => fileURLToPath(new URL(path, import.meta.url))
const readJson = (path) => JSON.parse(readFileSync(fromRoot(path), 'utf8'))

// Tests and examples import the package by its name, and get the source.
const source = Object.entries(readJson('tsconfig.json').compilerOptions.paths).map(([name, [file]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fromRoot(file),
}))

// Packages that need a compiler are installed apart, and only the full suite can see them.
const nativeNames = Object.keys(readJson('test/native/package.json').devDependencies)
const native = {
  name: 'native-packages',
  enforce: 'pre',
  resolveId(name) {
    return nativeNames.includes(name) ? this.resolve(name, fromRoot('test/native/package.json')) : null
  },
}

// Tests wait on conditions, so these bound only a hang.
const timeouts = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  expect: { poll: { timeout: 20_000, interval: 10 } },
}

const quick = {
  resolve: { alias: source },
  test: {
    ...timeouts,
    name: 'quick',
    include: ['{test,examples}/**/*.test.ts'],
    exclude: [...defaultExclude, '**/*.full.test.ts'],
  },
}

// The core once more, with only the parts that a browser downloads.
const web = {
  resolve: {
    alias: [{ find: '#defaults', replacement: fromRoot('src/context/defaults-web.ts') }, ...source],
  },
  test: {
    ...timeouts,
    name: 'quick-web',
    include: ['test/core/*.test.ts', 'test/compat/*.test.ts'],
    // Quotas and pacing are among what it does not.
    exclude: [...quick.test.exclude, 'test/core/{quotas,pacing}.test.ts'],
  },
}

const full = {
  resolve: { alias: source },
  plugins: [native],
  test: {
    ...timeouts,
    name: 'full',
    include: ['{test,examples}/**/*.full.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // Node itself loads what has been built, as it does for a user.
    server: { deps: { external: [/\/dist\/esm\//] } },
    env: { NODE_PATH: fromRoot('test/native/node_modules') },
  },
}

export default defineConfig({
  // One more than the cores, since many tests spend their time waiting for a socket or a process.
  test: { projects: [quick, web, full], maxWorkers: availableParallelism() + 1 },
})
