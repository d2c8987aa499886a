import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { ALL_SETTINGS } from '../../src/cli/settings.js'

const fromRoot = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const TSX = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href
/** The full suite has the command ready as JavaScript. */
const MAIN = process.env.TEST_COMMAND ?? fromRoot('src/cli/main.ts')

export interface CliOptions {
  args?: string[]
  /** Added to this process's variables, from which the command's own are removed first. */
  env?: Record<string, string | undefined>
  cwd?: string
  /** Another entry point, such as the built one. Only a `.ts` file goes through tsx. */
  main?: string
}

const running = new Set<() => void>()
process.on('exit', () => running.forEach((kill) => kill()))

/** Starts the command as a process of its own. It is killed if this process exits first. */
export function spawnCli({ args = [], env, cwd, main = MAIN }: CliOptions = {}) {
  const unset = Object.fromEntries(ALL_SETTINGS.map(({ variable }) => [variable, undefined]))
  const child = spawn(process.execPath, [...(main.endsWith('.ts') ? ['--import', TSX] : []), main, ...args], {
    cwd,
    env: { ...process.env, ...unset, TSX_TSCONFIG_PATH: fromRoot('tsconfig.json'), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  const out: Buffer[] = []
  const err: Buffer[] = []
  child.stdout.on('data', (chunk) => out.push(chunk))
  child.stderr.on('data', (chunk) => err.push(chunk))
  const kill = () => child.kill('SIGKILL')
  running.add(kill)
  const stdout = () => Buffer.concat(out).toString()
  const stderr = () => Buffer.concat(err).toString()
  const exited = once(child, 'close').then(([code, signal]) => {
    running.delete(kill)
    return { code, signal, stdout: stdout(), stderr: stderr(), bytes: Buffer.concat(out) }
  })
  return {
    process: child,
    stdout,
    stderr,
    exited,
    /** Sends a signal, and gives the exit code and all output. Harmless once the process has ended. */
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal)
      return exited
    },
  }
}

/** Runs a command to its end. */
export const runCli = (args: string[], options: CliOptions = {}) => spawnCli({ ...options, args }).exited

/** Starts a server on a free loopback port, or on `env.PORT`, and waits until it listens. */
export async function startCli(options: CliOptions = {}) {
  const cli = spawnCli({ ...options, env: { HOST: '127.0.0.1', PORT: '0', ...options.env } })
  const url = await new Promise<string>((resolve, reject) => {
    cli.process.stdout.on('data', () => {
      const found = /^Listening on (ws:\S+)\n/m.exec(cli.stdout())
      if (found) resolve(found[1])
    })
    cli.exited.then(({ stderr }) => reject(new Error(`The server did not start: ${stderr}`)), reject)
  })
  return { ...cli, url, httpUrl: url.replace('ws:', 'http:'), port: Number(new URL(url).port) }
}
