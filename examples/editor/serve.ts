// Run with `npm run example:editor`. PORT and DATA_DIR change where it listens and where it keeps documents.
import type { Server } from 'node:http'
import { fileURLToPath } from 'node:url'
import { build, preview } from 'vite'
import { createServer } from 'ysync-connector/server'
import { fileStorage } from 'ysync-connector/storage/file'

const WELCOME = `# Write together

Open another tab and type in both. Each tab has its own colour and cursor, and undo takes back only your own edits.

## Try to lose a word
- Switch on “Work offline”, keep typing, then switch it off.
- Reload while offline. Your edits wait in this browser.
- Stop the server. Open tabs still hear each other.
- Start it again, and watch the status turn to “Saved”.
- Save a version in “History”, delete a line, and restore it.

> “Saved” means that the server has written every edit to disk.
`

const root = fileURLToPath(new URL('.', import.meta.url))
const port = Number(process.env.PORT || 5173)
const dataDir = process.env.DATA_DIR || `${root}data`

// A build, because Vite's dev server would reload the open tabs when it returns.
await build({ root, logLevel: 'warn' })
const site = await preview({ root, preview: { host: '127.0.0.1', port, strictPort: true } })
const url = new URL(site.resolvedUrls?.local[0] ?? '')

const server = createServer({
  storage: fileStorage(dataDir),
  versions: { everyMs: 60_000 },
  api: true,
  allowedOrigins: [url.origin, `http://localhost:${url.port}`],
  // This believes whatever a browser calls itself. A real app checks a signed token, as with jwtAuthorize.
  authorize({ token }) {
    const account = new URLSearchParams(token).get('account')
    return account ? { access: 'manage', identity: account } : 'deny'
  },
  hooks: {
    firstContent({ docId, doc }) {
      if (docId === 'welcome') doc.getText('body').insert(0, WELCOME)
    },
  },
})
server.mount(site.httpServer as Server, { path: '/sync' })
console.log(`The editor is at ${url.href}\nDocuments are kept in ${dataDir}\nPress Ctrl+C to stop.`)

process.once('SIGINT', () => void server.close().finally(() => site.close()))
