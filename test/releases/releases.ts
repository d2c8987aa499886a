import { existsSync } from 'node:fs'
import { cp, mkdir, mkdtemp, rename, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { CACHE, root, run } from '../support/checkout.js'

/** Every release, oldest first. Today's code is tested against each. */
export const RELEASES = [
  // One line for each.
  { version: '0.1.0', commit: 'efb0d39' },
]

/** The folder of the package as that commit built it. It finds Yjs and the rest in this checkout. */
export async function buildRelease(commit: string): Promise<string> {
  const built = join(CACHE, commit)
  if (existsSync(built)) return built
  const sources = await mkdtemp(join(tmpdir(), 'ysync-release-'))
  await mkdir(CACHE, { recursive: true })
  const draft = await mkdtemp(`${built}-`)
  try {
    await run('git', ['archive', '--output', join(sources, 'sources.tar'), commit], root).catch((cause) => {
      throw new Error(`Commit ${commit} is not here. In a shallow clone, run: git fetch --unshallow`, {
        cause,
      })
    })
    await run('tar', ['-xf', 'sources.tar'], sources)
    await symlink(join(root, 'node_modules'), join(sources, 'node_modules'), 'junction')
    await run('npm', ['run', 'build'], sources)
    for (const name of ['package.json', 'dist'])
      await cp(join(sources, name), join(draft, name), { recursive: true })
    await rename(draft, built).catch((error) => {
      // Another process may have finished first.
      if (!existsSync(built)) throw error
    })
    return built
  } finally {
    for (const folder of [sources, draft]) await rm(folder, { recursive: true, force: true })
  }
}
