import { createRequire } from 'node:module'
import { ALL_SETTINGS } from './settings.js'

const settings = ALL_SETTINGS.map(({ flag, value, variable, help, fallback }) => {
  const names = `--${flag} <${value}>`.padEnd(34) + variable.padEnd(27)
  return `  ${names}${help}${fallback ? ` (${fallback})` : ''}`
})

export const HELP = `Usage: ysync-connector [command] [flags]

Commands:
  serve [--relay]                 Serve y-websocket and Hocuspocus clients. The default.
                                  --relay passes edits on and keeps no documents.
  list [--json]                   Print the stored documents' ids; --json adds their sizes.
  verify [id...] [--repair]       Check every stored byte; --repair mends what it can.
  export <id> [--out <file>]      Write one document as a Yjs update, with its versions beside it.
  export --out <folder>           Write all documents, a file each.
  import <source>... [--doc <id>] Add a Yjs update file (as --doc), an exported folder, another
                                  store, a y-leveldb folder or a Hocuspocus SQLite database.
  import <postgres://...> --table <name> [--id-column <name>] [--data-column <name>]
                                  Add the table of Hocuspocus's Database extension.
  backup <folder>                 Copy the store, also while it is served, and check the copy.
  restore <folder> [id...]        Merge a backup into the store; --replace drops later edits.
          [--server <url> [--token <token>]]   Or merge it through a running server.
  delete <id>...                  Delete documents and their versions, and keep old clients out.
          [--server <url> [--token <token>]]   Or do so through a running server's HTTP API.
  token <id or prefix*>... [--user <name>] [--read-only | --manage] [--expires <1h>]
                                  Sign a token with the shared secret.

Settings, as a flag or a variable. All are for serve; other commands read the store and --jwt-*:
${settings.join('\n')}

  -h, --help
  -v, --version`

export function version(): string {
  const manifest = createRequire(import.meta.url)('ysync-connector/package.json') as { version: string }
  return manifest.version
}
