import { cp, mkdtemp, rm, symlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'esbuild'
import { root } from './checkout.js'

/** Strips the types from src/ in a moment, so that the many runs of the command need no loader. */
async function transpileCommand(folder: string): Promise<string> {
  await build({
    absWorkingDir: root,
    entryPoints: ['src/**/*.ts'],
    outbase: 'src',
    outdir: join(folder, 'dist/esm'),
    target: 'es2022',
  })
  await cp(join(root, 'package.json'), join(folder, 'package.json'))
  await symlink(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction')
  return join(folder, 'dist/esm/cli/main.js')
}

/** Gives the run one folder for the builds that its test files share. See `once` in packed.ts. */
export default async function setUp() {
  const folder = (process.env.TEST_BUILDS = await mkdtemp(join(tmpdir(), 'ysync-builds-')))
  process.env.TEST_COMMAND = await transpileCommand(join(folder, 'command'))
  return () => rm(folder, { recursive: true, force: true })
}
