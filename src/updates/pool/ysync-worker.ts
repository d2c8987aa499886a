import { parentPort } from 'node:worker_threads'
import { perform, type Input, type JobName } from './job.js'

// A job that throws ends the worker, and the pool passes the error on.
parentPort?.on('message', ([name, input]: [JobName, Input<JobName>]) => {
  parentPort?.postMessage(perform(name, input))
})
parentPort?.postMessage('ready')
