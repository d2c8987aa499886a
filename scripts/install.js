// Installs the packages of each example and test folder that has a lock file of its own. They are kept out
// of the root so that `npm ci` stays quick. A folder that already matches its lock file is left alone.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

function foldersWithLock(folder) {
  const inside = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && entry.name !== 'node_modules')
    .flatMap((entry) => foldersWithLock(join(folder, entry.name)))
  return existsSync(join(folder, 'package-lock.json')) ? [folder, ...inside] : inside
}

const packagesIn = (lock) => (existsSync(lock) ? JSON.parse(readFileSync(lock, 'utf8')).packages : {})

function isInstalled(folder) {
  const installed = packagesIn(join(folder, 'node_modules/.package-lock.json'))
  return Object.entries(packagesIn(join(folder, 'package-lock.json'))).every(
    ([path, { version, optional }]) => !path || optional || installed[path]?.version === version,
  )
}

async function install(folder) {
  console.log(`Installing the packages of ${folder}`)
  const npm = spawn('npm ci --prefer-offline --no-audit --no-fund --prefix .', {
    cwd: folder,
    shell: true,
    stdio: 'inherit',
    // JOBS tells node-gyp to compile on every core.
    env: { JOBS: 'max', ...process.env },
  })
  const [code] = await once(npm, 'exit')
  if (code === 0) return
  console.error(`npm ci failed in ${folder}`)
  process.exitCode = 1
}

const folders = ['examples', 'test'].flatMap(foldersWithLock)
await Promise.all(folders.filter((folder) => !isInstalled(folder)).map(install))
