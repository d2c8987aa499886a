import { readFileSync } from 'node:fs'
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

export default defineConfig({
  resolve: { alias: source },
  test: {
    // Tests wait on conditions, so these bound only a hang.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 10 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'quick',
          include: ['{test,examples}/**/*.test.ts'],
          exclude: [...defaultExclude, '**/*.full.test.ts'],
        },
      },
      {
        extends: true,
        plugins: [native],
        test: {
          name: 'full',
          include: ['{test,examples}/**/*.full.test.ts'],
          env: { NODE_PATH: fromRoot('test/native/node_modules') },
        },
      },
    ],
  },
})
