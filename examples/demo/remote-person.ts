import { once } from 'node:events'
import { Worker, type MessagePort } from 'node:worker_threads'
import type { Job, Typist, View } from './person.js'

// On Node 20 a worker does not inherit the TypeScript loader, so it starts by registering its own.
const START = `
  const { loader, script } = require('node:worker_threads').workerData
  import(loader).then(({ register }) => (register(), import(script)))
`

/** Starts a person in a worker thread, who syncs over `port`. It takes one order at a time. */
export function personInWorker(name: string, port: MessagePort): Typist {
  const paths = { loader: import.meta.resolve('tsx/esm/api'), script: import.meta.resolve('./worker.ts') }
  const worker = new Worker(START, {
    eval: true,
    execArgv: [],
    workerData: { name, port, ...paths },
    transferList: [port],
  })

  const order = async <Result>(job: Job | null): Promise<Result> => {
    worker.postMessage(job)
    const [result] = (await once(worker, 'message')) as [Result]
    return result
  }
  return {
    name,
    perform: (job) => order(job),
    view: () => order<View>(null),
    close: () => worker.terminate(),
  }
}
