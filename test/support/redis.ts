import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { describeUnless } from './describe-unless.js'
import { freePort } from './free-port.js'

const MISSING =
  'redis-server is not on PATH. Get it with `apt-get install redis-server` or `brew install redis`.'

const program = (process.env.PATH ?? '')
  .split(delimiter)
  .map((folder) => join(folder, 'redis-server'))
  .find(existsSync)

export const describeWithRedis = (name: string, tests: () => void) =>
  describeUnless(!program && MISSING, name, tests)

/** Starts a real Redis on loopback, which keeps nothing on disk. */
export async function startRedis({ password = '' } = {}) {
  if (!program) throw new Error(MISSING)
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--requirepass', password]
  let server

  /** Starts it again after `halt`, on the same port. */
  function start() {
    server = spawn(program!, args, { cwd: tmpdir(), stdio: ['ignore', 'pipe', 'inherit'] })
    return new Promise<void>((resolve, reject) => {
      let log = ''
      server.stdout.on('data', (text) => {
        log = (log + text).slice(-4000)
        if (log.includes('Ready to accept connections')) resolve()
      })
      server.on('error', reject).on('close', () => reject(new Error(`Redis did not start:\n${log}`)))
    })
  }

  const kill = () => server.kill('SIGKILL')

  /** Ends it as a crash would. */
  async function halt() {
    if (server.exitCode !== null || server.signalCode !== null) return
    kill()
    await once(server, 'exit')
  }

  process.on('exit', kill)
  await start()
  return {
    port,
    url: `redis://${password && `:${encodeURIComponent(password)}@`}127.0.0.1:${port}`,
    start,
    halt,
    /** Makes it fall silent with its connections open, as behind a broken network. */
    freeze: () => server.kill('SIGSTOP'),
    thaw: () => server.kill('SIGCONT'),
    /** Ends it for good. */
    async stop() {
      await halt()
      process.off('exit', kill)
    },
  }
}
