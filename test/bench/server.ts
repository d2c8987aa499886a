import { fork, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { buildRelease } from '../releases/releases.js'
import { freePort } from '../support/free-port.js'
import type { Contender } from './contenders.js'

export const HOST = '127.0.0.1'
const START_TIMEOUT_MS = 60_000

export const fromRoot = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url))

/** How our own code is run. */
export interface Launch {
  fromSource: boolean
  nodeFlags: string[]
}

export const nodeFlagsOf = ({ fromSource, nodeFlags }: Launch) =>
  fromSource ? ['--import', 'tsx', ...nodeFlags] : nodeFlags

export interface Usage {
  cpuMs: number
  rssBytes: number
}

/** The child's next message. It rejects if the child ends first. */
export function ask<T>(child: ChildProcess, question: object): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error(`${child.spawnargs.at(-1)} ended early`))
    child.once('exit', fail).once('message', (answer) => {
      child.off('exit', fail)
      resolve(answer as T)
    })
    child.send(question, (error) => error && fail())
  })
}

/** Every program here exits when its parent hangs up, unless it is stuck. */
export async function end(child: ChildProcess) {
  if (child.exitCode !== null || child.signalCode !== null) return
  const timer = globalThis.setTimeout(() => child.kill('SIGKILL'), 20_000)
  if (child.connected) child.disconnect()
  await once(child, 'exit')
  clearTimeout(timer)
}

const commandIn = (folder: string) =>
  join(folder, JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).bin['ysync-connector'])

/** Starts a server as a process of its own, on this Node, with no settings but those in `env`. */
export async function startServer(
  { program, release }: Contender,
  launch: Launch,
  env: Record<string, string>,
) {
  const path = {
    ysync: launch.fromSource ? 'src/cli/main.ts' : 'dist/esm/cli/main.js',
    'y-websocket': 'node_modules/@y/websocket-server/src/server.js',
    floor: 'test/bench/programs/floor.js',
    hocuspocus: 'test/bench/programs/hocuspocus.js',
  }[program]
  const script = release ? commandIn(await buildRelease(release)) : fromRoot(path)
  const port = await freePort()
  const flags = program === 'ysync' ? nodeFlagsOf(launch) : []
  const child = fork(script, {
    execArgv: ['--require', fromRoot('test/bench/programs/probe.cjs'), ...flags],
    env: { HOST, PORT: `${port}`, ...env },
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const deadline = performance.now() + START_TIMEOUT_MS
  while (!(await isListening(port))) {
    if (child.exitCode !== null || performance.now() > deadline) {
      await end(child)
      throw new Error(`${script} did not start`)
    }
    await setTimeout(25)
  }
  return {
    url: `ws://${HOST}:${port}`,
    usage: () => ask<Usage>(child, {}),
    peakBytes: () => ask<number>(child, { peak: true }),
    stop: () => end(child),
    /** Stops it as an operator would, so that it first saves what it has. */
    async shutDown() {
      if (!child.kill('SIGTERM')) throw new Error(`${script} ended early`)
      const [code, signal] = await once(child, 'exit')
      if (code !== 0) throw new Error(`${script} did not shut down cleanly (${signal ?? code})`)
    },
  }
}

export type Server = Awaited<ReturnType<typeof startServer>>

function isListening(port: number): Promise<boolean> {
  const socket = connect(port, HOST)
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy())
}
