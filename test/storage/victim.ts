// Edits and compacts until it is killed. Says what it is doing, and which edits are confirmed as stored.
import { writeSync } from 'node:fs'
import { createContext, handleConnector, memoryPipe } from 'ysync-connector'
import { fileStorage } from 'ysync-connector/storage/file'

const [dir, run] = process.argv.slice(2)
const say = (line: string) => writeSync(1, `${line}\n`)

const storage = fileStorage(dir)
const server = createContext({ storage })
const client = createContext()
const [near, far] = memoryPipe()
handleConnector(server, 'doc', far)
const connection = handleConnector(client, 'doc', near)
const { doc } = client.open('doc')
await connection.whenSynced()

// Bounded, so that it also ends if the test does not get to kill it.
for (let edit = 1; edit <= 5000; edit++) {
  const name = `${run}.${edit}`
  doc.getArray('edits').push([name])
  doc.getMap('filler').set('value', name.repeat(edit % 3 ? 1 : 20_000))
  if ((await connection.flush()) === 'stored') say(`stored ${name}`)
  if (edit % 4 > 0) continue
  say('compacting')
  await storage.compact('doc')
  say('compacted')
}
await Promise.all([client.close(), server.close()])
