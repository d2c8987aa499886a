import { once } from 'node:events'
import { totalmem } from 'node:os'
import { Worker } from 'node:worker_threads'
import { systemClock } from '../../base/clock.js'
import { describe, SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { EncodedUpdate } from '../encoded.js'
import { offload as inline } from './inline.js'
import type { Input, JobName, Output } from './job.js'
import { findWorker } from './location.js'

/** A process keeps its peak memory, but a worker that ends gives its own back. */
const IDLE_MS = 3000
/** Jobs on more than this have a worker of their own, so that those on ordinary documents never wait for them. */
const LARGE_BYTES = 1024 * 1024

/** A quarter of what the process may use, up to 4 GiB. */
const heapMb = (): number =>
  Math.min(4096, Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4 / 2 ** 20)

/** One worker, started when it is needed, and the jobs that wait for it. */
class Lane {
  #worker: Worker | undefined
  #last: Promise<unknown> = Promise.resolve()
  #cancelRetire = ignore

  run<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
    const result = this.#last.then(() => this.#run(name, input))
    this.#last = result.then(ignore, ignore)
    return result
  }

  async #run<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
    this.#cancelRetire()
    const worker = (this.#worker ??= await start())
    if (!worker) return inline(name, input)
    try {
      worker.ref()
      worker.postMessage([name, input])
      const [output] = (await once(worker, 'message')) as [Output<Name>]
      worker.unref()
      this.#cancelRetire = systemClock.after(IDLE_MS, this.#retire, true)
      return output
    } catch (cause) {
      this.#retire()
      const message = `Work on a large document failed (${describe(cause)}); give the process more memory`
      throw new SyncError('limit-exceeded', message, { cause, retryable: true })
    }
  }

  readonly #retire = (): void => {
    void this.#worker?.terminate()
    this.#worker = undefined
  }
}

const [ordinary, large] = [new Lane(), new Lane()]

/** Runs a job on another thread. If that runs out of memory, only this job fails. */
export function offload<Name extends JobName>(name: Name, input: Input<Name>): Promise<Output<Name>> {
  const updates = (input as unknown[]).flat() as (Partial<EncodedUpdate> | undefined)[]
  const bytes = updates.reduce(
    (sum, update) => sum + (update?.inflatedBytes ?? update?.bytes?.length ?? 0),
    0,
  )
  return (bytes > LARGE_BYTES ? large : ordinary).run(name, input)
}

/** Gives nothing where a worker cannot start, as under Node's permission model. */
async function start(): Promise<Worker | undefined> {
  const file = findWorker()
  if (!file) return undefined
  try {
    const worker = new Worker(file, {
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: heapMb(), maxYoungGenerationSizeMb: 24 },
    })
    await once(worker.on('error', ignore), 'message')
    return worker
  } catch {
    return undefined
  }
}
