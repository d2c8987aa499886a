import { existsSync } from 'node:fs'
import { cp, mkdir, mkdtemp, readFile, rename, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { root, run } from './checkout.js'

export { root, run }

const readJson = async (path: string) => JSON.parse(await readFile(join(root, path), 'utf8'))

/**
 * A folder that is filled once for the whole run, by the first test file that asks. The others wait for it.
 * So a run of a few files that need no build makes none.
 */
async function once(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = join(process.env.TEST_BUILDS, name)
  const outcome = `${folder}.outcome`
  const isFirst = await mkdir(folder).then(
    () => true,
    (error) => (error.code === 'EEXIST' ? false : Promise.reject(error)),
  )
  if (isFirst) {
    const failure = await fill(folder).then(
      () => '',
      (error) => `${error}\n${error.stdout ?? ''}`,
    )
    await writeFile(`${outcome}.draft`, failure)
    await rename(`${outcome}.draft`, outcome)
  }
  while (!existsSync(outcome)) await setTimeout(50)
  const failure = await readFile(outcome, 'utf8')
  if (failure) throw new Error(`Could not make the ${name}: ${failure}`)
  return folder
}

/** A copy of the checkout's package, built and packed. It finds its dependencies in the checkout. Only read it. */
export const builtPackage = () =>
  once('package', async (folder) => {
    const { files } = await readJson('package.json')
    const sources = ['src', 'scripts', 'tsconfig.json', 'tsconfig.build.json', 'tsconfig.cjs.json']
    const shipped = ['package.json', 'LICENSE', 'README.md', ...files.filter((name) => name !== 'dist')]
    for (const name of [...sources, ...shipped])
      await cp(join(root, name), join(folder, name), { recursive: true })
    await symlink(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction')
    await run('npm', ['pack', '--silent'], folder)
  })

async function installTarball(project: string) {
  const { name, version, packages } = await readJson('package-lock.json')
  const tarball = `${name}-${version}.tgz`
  const peers = ['yjs', 'y-protocols'].map((peer) => `${peer}@${packages[`node_modules/${peer}`].version}`)
  await cp(join(await builtPackage(), tarball), join(project, tarball))
  await writeFile(join(project, 'package.json'), '{ "private": true }\n')
  await run(
    'npm',
    ['install', '--prefer-offline', '--no-audit', '--no-fund', `./${tarball}`, ...peers],
    project,
  )
}

/**
 * A new project outside the checkout, which holds the `npm pack` tarball and has installed it, with the Yjs
 * that the tests use. The caller removes it. Allow it a few minutes.
 */
export async function packedProject(): Promise<string> {
  const installed = await once('project', installTarball)
  const project = await mkdtemp(join(tmpdir(), 'ysync-'))
  await cp(installed, project, { recursive: true, verbatimSymlinks: true })
  return project
}
