import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

/** For each folder of src/, the other folders that it may import. Every folder may import base/. */
const LAYERS = {
  base: [],
  channel: ['protocol'],
  protocol: [],
  updates: [],
  transports: ['channel', 'protocol'],
  storage: ['updates'],
  core: ['channel', 'protocol', 'updates', 'storage/contract'],
  server: ['channel', 'protocol', 'updates', 'storage', 'transports', 'core'],
  cli: ['channel', 'protocol', 'updates', 'storage', 'transports', 'core', 'server'],
  compat: ['channel', 'protocol', 'transports', 'core'],
  testing: ['channel', 'protocol', 'updates', 'storage', 'core'],
}
const KNOWS_NO_DOCUMENTS = ['base', 'channel', 'protocol', 'transports']

function importDirections(layer, allowed) {
  const permitted = ['base', layer, ...allowed].join('|')
  const patterns = [
    {
      regex: `^(\\.\\./)+(?!${permitted})(${Object.keys(LAYERS).join('|')})/|^ysync-connector`,
      message: `src/${layer} may import only: ${['base', ...allowed].join(', ')}.`,
    },
  ]
  if (KNOWS_NO_DOCUMENTS.includes(layer)) {
    patterns.push({ regex: '^(yjs|y-protocols)', message: `src/${layer} knows no documents.` })
  }
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
}

export default defineConfig(
  { ignores: ['**/dist/', 'site/'] },
  { languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['src/**/*.ts', 'examples/**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unnecessary-condition': ['error', { allowConstantLoopConditions: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  Object.entries(LAYERS).map(([layer, allowed]) => importDirections(layer, allowed)),
)
