import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))
const page = readFileSync(here('../../docs/editors.md'), 'utf8')

/** The code of docs/editors.md, by a path at which it finds the editors' packages. No such files exist. */
export const blocks = new Map(
  [...page.matchAll(/^```tsx? file=(\S+)\n([^]*?)^```/gm)].map(([, name, code]) => [
    here(`pages/manual/${name}`),
    code,
  ]),
)
