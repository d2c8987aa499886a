import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vite'

// This points the package's name at the source in this checkout. An app that installs it needs no config.
export default defineConfig({
  resolve: {
    tsconfigPaths: true,
    alias: {
      '#platform': fileURLToPath(new URL('../../src/transports/websocket/platform-web.ts', import.meta.url)),
    },
  },
})
