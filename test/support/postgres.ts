import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { promisify } from 'node:util'
import { describeUnless } from './describe-unless.js'
import { freePort } from './free-port.js'

const DEBIAN = '/usr/lib/postgresql'
const MISSING =
  'PostgreSQL is not installed. Get it with `apt-get install postgresql` or `brew install postgresql`, ' +
  'or put the folder that holds initdb on PATH.'

const debianFolders = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : []
const bin = [...debianFolders.map((version) => join(DEBIAN, version, 'bin'))]
  .concat((process.env.PATH ?? '').split(delimiter))
  .find((folder) => ['initdb', 'postgres'].every((program) => existsSync(join(folder, program))))

export const describeWithPostgres = (name: string, tests: () => void) =>
  describeUnless(!bin && MISSING, name, tests)

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid?.() !== 0) return undefined
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }))
  return { uid: id('-u'), gid: id('-g') }
}

/** Starts a real PostgreSQL on loopback, with its data in a temporary folder. */
export async function startPostgres() {
  if (!bin) throw new Error(MISSING)
  const dir = mkdtempSync(join(tmpdir(), 'ysync-postgres-'))
  const owner = account()
  if (owner) chownSync(dir, owner.uid, owner.gid)
  const options = { ...owner, cwd: dir, env: { ...process.env, LC_ALL: 'C' } }
  const init = ['-D', dir, '-U', 'postgres', '--auth=trust', '--encoding=UTF8', '--no-sync']
  await promisify(execFile)(join(bin, 'initdb'), init, options)
  const port = await freePort()
  const settings = [
    'listen_addresses=127.0.0.1',
    `port=${port}`,
    'unix_socket_directories=',
    'shared_buffers=16MB',
  ]
  let server

  /** Starts it again after `halt`, on the same port and data. */
  function start() {
    const args = ['-D', dir, ...settings.flatMap((setting) => ['-c', setting])]
    server = spawn(join(bin!, 'postgres'), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
    return new Promise<void>((resolve, reject) => {
      let log = ''
      server.stderr.on('data', (text) => {
        log = (log + text).slice(-4000)
        if (log.includes('ready to accept connections')) resolve()
      })
      server.on('error', reject).on('close', () => reject(new Error(`PostgreSQL did not start:\n${log}`)))
    })
  }

  /** Ends it as a crash would, with no checkpoint, and keeps the data. */
  async function halt() {
    if (server.exitCode !== null || server.signalCode !== null) return
    server.kill('SIGQUIT')
    await once(server, 'exit')
  }

  const killOnExit = () => server.kill('SIGQUIT')
  process.on('exit', killOnExit)
  await start()
  return {
    port,
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    start,
    halt,
    async restart() {
      await halt()
      await start()
    },
    /** Ends it for good and removes its data. */
    async stop() {
      await halt()
      process.off('exit', killOnExit)
      rmSync(dir, { recursive: true, force: true })
    },
  }
}
