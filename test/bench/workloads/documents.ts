// The workloads on whole traces.
import { fork } from 'node:child_process'
import { setTimeout } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import type { Client } from '../client.js'
import { buildRelease } from '../../releases/releases.js'
import { updateFrame } from '../frames.js'
import { ask, end, fromRoot, nodeFlagsOf } from '../server.js'
import { inLanes, type Stage } from '../stage.js'
import { record, repeated, textOf } from '../trace.js'
import { script, type, typist } from '../typing.js'
import { CPU, CPU_PER_DELIVERY, MEMORY, WRONG_TEXT, type Prepare } from './workload.js'

export const TYPING_CPU = 'CPU when typed into, ms'
export const TIME = 'time, ms'
export const WIRE = 'on the wire, kB'

const textFault = ({ clients }: Stage, readers: Client[], text: string) =>
  readers.some((reader) => clients.textOf(reader) !== text) ? WRONG_TEXT : undefined

/** Resolves once the server has the document. */
export async function upload(stage: Stage, room: string, state: Uint8Array): Promise<Client> {
  const client = await stage.clients.open(stage.url(), room, state)
  await client.roundTrip()
  return client
}

export const burst =
  (times: number): Prepare =>
  ({ trace }) => {
    const { updates, endText } = record(repeated(trace, times))
    return async (stage) => {
      const [writer, ...readers] = await inLanes(11, 1, () => stage.clients.open(stage.url(), 'burst'))
      const frames = updates.map((update) => writer.prepare(updateFrame(update)))
      const cpuMs = await stage.cpuMsOf(
        () => frames.forEach((frame) => writer.socket.send(frame)),
        () => textFault(stage, readers, endText),
      )
      return { [CPU]: cpuMs, [CPU_PER_DELIVERY]: (cpuMs * 1000) / (frames.length * readers.length) }
    }
  }

export const join: Prepare = ({ joinTrace }) => {
  const { state, endText } = record(joinTrace)
  return async (stage) => {
    await upload(stage, 'join', state)
    let readers: Client[] = []
    const cpuMs = await stage.cpuMsOf(
      async () => (readers = await inLanes(200, 200, () => stage.clients.open(stage.url(), 'join'))),
      () => textFault(stage, readers, endText),
    )
    return { [CPU]: cpuMs }
  }
}

export const idle: Prepare = ({ trace }) => {
  const { state } = record(trace)
  const typing = script(0, 30, state)
  const endText = textOf([state, ...typing.updates])
  return async (stage) => {
    const empty = await stage.settle()
    const owners = await inLanes(500, 1, (index) => upload(stage, `idle-${index}`, state))
    await setTimeout(15_000)
    const full = await stage.usage()

    const typists = owners.map((owner) => typist(owner, typing))
    const typingCpuMs = await stage.cpuMsOf(() => type(typists, 200))
    const readers = await inLanes(500, 10, (index) => stage.clients.open(stage.url(), `idle-${index}`))
    await stage.settle(() => textFault(stage, readers, endText))
    return {
      [MEMORY]: (full.rssBytes - empty.rssBytes) / 1e6,
      [CPU]: full.cpuMs - empty.cpuMs,
      [TYPING_CPU]: typingCpuMs,
    }
  }
}

/** Runs one of the programs that use a real client, and gives its answer. */
export async function askRealClient<T>(stage: Stage, name: string, question: object = {}): Promise<T> {
  const { program, provider = program, release } = stage.contender
  if (provider === 'hocuspocus') throw new Error('This workload has no Hocuspocus client')
  const entry = release
    ? pathToFileURL(`${await buildRelease(release)}/dist/esm/index.js`).href
    : 'ysync-connector'
  const execArgv = provider === 'ysync' ? nodeFlagsOf(stage.launch) : []
  const child = fork(fromRoot(`test/bench/programs/${name}.js`), { execArgv, serialization: 'advanced' })
  stage.own({ stop: () => end(child) })
  await stage.settle()
  return ask<T>(child, { provider, entry, url: stage.url(), ...question })
}

export const replay: Prepare =
  ({ trace: { edits, endText } }) =>
  async (stage) => {
    const { ms, bytes, text } = await askRealClient<{ ms: number; bytes: number; text: string }>(
      stage,
      'replay',
      { edits },
    )
    if (text !== endText) throw new Error(WRONG_TEXT)
    return { [TIME]: ms, [WIRE]: bytes / 1000 }
  }
