// The lock is a listening socket, because the system ends that with its process, however it dies.
// A process id in a file could not say as much: ids are reused, and containers each have their own.
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { lstat, readdir, realpath, rm, symlink } from 'node:fs/promises'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { SyncError } from '../../../base/errors.js'
import { ignore } from '../../../base/promises.js'
import { codeOf, unlessMissing, withFile } from './disk.js'

export type Unlock = () => Promise<void>

const SOCKET_NAME = /^\.lock-[0-9a-f]{12}$/
/** A socket's whole path must fit in about 100 bytes. */
const MAX_FOLDER_BYTES = 80
const NO_SOCKETS_HERE = ['EPERM', 'ENOTSUP', 'EINVAL', 'EIO', 'ENOSYS']
const ATTEMPTS = 4

const unique = (): string => randomBytes(6).toString('hex')

export async function lockFolder(dir: string): Promise<Unlock> {
  // Two that start at the same moment each see the other and step back, so both try again.
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const unlock = await tryLock(dir)
    if (unlock) return unlock
    if (attempt < ATTEMPTS) await delay(Math.random() * 40 * attempt)
  }
  throw new SyncError(
    'storage-locked',
    `The folder ${JSON.stringify(dir)} is in use by another process or another fileStorage. ` +
      'Stop or close that one, or use another folder.',
  )
}

async function tryLock(dir: string): Promise<Unlock | undefined> {
  if (process.platform === 'win32') return lockByName('\\\\.\\pipe\\', dir)
  try {
    return await withShortPath(dir, (shortPath) => lockInside(dir, shortPath))
  } catch (error) {
    if (process.platform !== 'linux' || !NO_SOCKETS_HERE.includes(codeOf(error) ?? '')) throw error
    return lockByName('\0', dir)
  }
}

async function listen(path: string, writableAll: boolean): Promise<Unlock> {
  const server = createServer((socket) => socket.destroy()).unref()
  await once(server.listen({ path, exclusive: true, writableAll }), 'listening')
  server.on('error', ignore)
  return () => once(server.close(), 'close').then(ignore)
}

function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy()
      resolve(true)
    })
    socket.on('error', (error) => resolve(codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT'))
  })
}

/** Announces itself first and looks for others second, so that of two at least one sees the other. */
async function lockInside(dir: string, shortPath: string): Promise<Unlock | undefined> {
  const mine = `.lock-${unique()}`
  const stop = await listen(join(shortPath, mine), true)
  const unlock: Unlock = async () => {
    await stop()
    await rm(join(dir, mine), { force: true })
  }
  let held = false
  try {
    for (const name of await readdir(dir)) {
      if (name === mine || !SOCKET_NAME.test(name)) continue
      if (await isListening(join(shortPath, name))) return undefined
      await rm(join(dir, name), { force: true })
    }
    // A rival may have cleared ours away in the instant before it began to listen.
    held = !!(await unlessMissing(lstat(join(dir, mine))))
    return held ? unlock : undefined
  } finally {
    if (!held) await unlock()
  }
}

/** For a folder that cannot hold a socket: a name that the whole machine shares. */
async function lockByName(namespace: string, dir: string): Promise<Unlock | undefined> {
  const hash = createHash('sha256').update(await realpath(dir))
  try {
    return await listen(`${namespace}ysync-${hash.digest('hex')}`, false)
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE') throw error
    return undefined
  }
}

async function withShortPath<T>(dir: string, use: (path: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(dir) <= MAX_FOLDER_BYTES) return use(dir)
  if (process.platform === 'linux') return withFile(dir, 'r', ({ fd }) => use(`/proc/self/fd/${fd}`))
  const link = `/tmp/ysync-${unique()}`
  await symlink(dir, link)
  try {
    return await use(link)
  } finally {
    await rm(link, { force: true })
  }
}
