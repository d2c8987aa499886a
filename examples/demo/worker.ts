// A person in a worker thread. The document syncs over one port, and orders come over another.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads'
import { messagePortConnector } from 'ysync-connector'
import { Person, type Job } from './person.js'

const { name, port } = workerData as { name: string; port: MessagePort }
const person = new Person(name)
person.connect(messagePortConnector(port))

parentPort?.on('message', (job: Job | null) => {
  void (job === null ? person.view() : person.perform(job)).then((result) => parentPort?.postMessage(result))
})
