import { execFile } from 'node:child_process'
import { cp, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Runs a program to its end. npm's own variables are left out, as they would tie a child npm to this checkout. */
export function run(command: string, args: string[], cwd: string) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_(local_)?prefix)/.test(name),
    ),
  )
  return promisify(execFile)(command, args, { cwd, env, maxBuffer: 64 * 1024 * 1024 })
}

const tempDir = () => mkdtemp(join(tmpdir(), 'ysync-'))

/** Packs a copy of the checkout, so that tests which run side by side never rebuild each other's dist/. */
export async function pack(destination: string) {
  const copy = await tempDir()
  try {
    const sources = ['src', 'scripts/build.js', 'package.json', 'LICENSE', 'README.md']
    for (const name of [...sources, 'tsconfig.json', 'tsconfig.build.json', 'tsconfig.cjs.json']) {
      await cp(join(root, name), join(copy, name), { recursive: true })
    }
    await symlink(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction')
    const { stdout } = await run('npm', ['pack', '--silent', '--pack-destination', destination], copy)
    return join(destination, stdout.trim().split('\n').at(-1))
  } finally {
    await rm(copy, { recursive: true })
  }
}

/** A new project outside the checkout that has installed `source`, and the Yjs that the tests use. */
export async function projectWith(source: (dir: string) => Promise<string>) {
  const dir = await tempDir()
  const { packages } = JSON.parse(await readFile(join(root, 'package-lock.json'), 'utf8'))
  const peers = ['yjs', 'y-protocols'].map((name) => `${name}@${packages[`node_modules/${name}`].version}`)
  await writeFile(join(dir, 'package.json'), '{ "private": true }\n')
  await run(
    'npm',
    ['install', '--prefer-offline', '--no-audit', '--no-fund', await source(dir), ...peers],
    dir,
  )
  return dir
}

/** A folder in which the `npm pack` tarball is installed. The caller removes it. Allow it a few minutes. */
export const packedProject = () => projectWith(pack)
