import { fileURLToPath } from 'node:url'
import { mergeConfig } from 'vite'
import example from '../../../examples/editor/vite.config.js'
import { blocks } from '../manual.js'

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))

export default mergeConfig(example, {
  resolve: {
    alias: { 'monaco-editor/esm/vs/editor/editor.api.js': 'monaco-editor/editor/editor.api.js' },
  },
  plugins: [
    {
      name: 'manual',
      resolveId: { filter: { id: /^\.\/manual\// }, handler: here },
      load: { filter: { id: /pages\/manual\// }, handler: (path) => blocks.get(path) },
    },
  ],
})
