import { once } from 'node:events'
import { totalmem } from 'node:os'
import { Worker } from 'node:worker_threads'
import { systemClock } from '../../base/clock.js'
import { describe, SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { offload as inline } from './inline.js'
import type { Input, JobName, Output } from './job.js'
import { findWorker } from './location.js'

const MAX_WORKERS = 2
/** A process keeps its peak memory, but a worker that ends gives all of its own back. */
const IDLE_MS = 3000

/** A quarter of what the process may use, up to 4 GiB. */
const heapMb = (): number =>
  Math.min(4096, Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4 / 2 ** 20)

const idle = new Map<Worker, () => void>()
const queue: (() => void)[] = []
let busy = 0

/** Runs a job on another thread. If that runs out of memory, only this job fails. */
export async function offload<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  if (busy < MAX_WORKERS) busy++
  else await new Promise<void>((resolve) => queue.push(resolve))
  try {
    const worker = wake() ?? (await start())
    return await (worker ? runOn(worker, name, input) : inline(name, input))
  } finally {
    const next = queue.shift()
    if (next) next()
    else busy--
  }
}

function wake(): Worker | undefined {
  for (const [worker, keep] of idle) {
    idle.delete(worker)
    keep()
    worker.ref()
    return worker
  }
  return undefined
}

/** Gives nothing where a worker cannot start, as under Node's permission model. */
async function start(): Promise<Worker | undefined> {
  const file = findWorker()
  if (!file) return undefined
  try {
    const worker = new Worker(file, { execArgv: [], resourceLimits: { maxOldGenerationSizeMb: heapMb() } })
    await once(worker.on('error', ignore), 'message')
    return worker
  } catch {
    return undefined
  }
}

async function runOn<Name extends JobName>(
  worker: Worker,
  name: Name,
  input: Input<Name>,
): Promise<Output<Name>> {
  let answer: unknown[]
  try {
    worker.postMessage([name, input])
    answer = await once(worker, 'message')
  } catch (cause) {
    void worker.terminate()
    const message = `Work on a large document failed (${describe(cause)}); give the process more memory`
    throw new SyncError('limit-exceeded', message, { cause, retryable: true })
  }
  const retire = (): void => void (idle.delete(worker) && worker.terminate())
  idle.set(worker, systemClock.after(IDLE_MS, retire, true))
  worker.unref()
  return answer[0] as Output<Name>
}
