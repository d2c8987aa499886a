// Run with: npm start [-- trace.json.gz]
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import * as Y from 'yjs'
import { assertEqualDocs } from 'ysync-connector/testing'
import { PATIENCE_MS, type Job, type Typist } from './person.js'
import { replay, smallTalk, type Script } from './script.js'
import { buildStage, MAP } from './stage.js'

const USAGE = 'Usage: npm start [-- trace.json.gz]'
const POLL_MS = 50

function chooseScript([path, ...extra]: string[]): Script {
  if (path === undefined) return smallTalk
  if (extra.length) throw new Error(`Give one trace at a time. ${USAGE}`)
  try {
    // npm runs scripts in the package's folder, and says in INIT_CWD where the user was.
    return replay(resolve(process.env.INIT_CWD ?? '', path))
  } catch (cause) {
    throw new Error(`Cannot replay ${JSON.stringify(path)}: ${(cause as Error).message}`, { cause })
  }
}

/** Throws unless these people have the same document and see just each other. Returns the text. */
async function compare(people: Typist[]): Promise<string> {
  const docs: Record<string, Y.Doc> = {}
  let text = ''
  for (const person of people) {
    const { state, present } = await person.view()
    if (present !== people.length)
      throw new Error(`${person.name} sees ${present} people, not ${people.length}`)
    const doc = (docs[person.name] = new Y.Doc())
    Y.applyUpdate(doc, state)
    text = doc.getText('body').toJSON()
  }
  assertEqualDocs(docs)
  return text
}

async function converged(people: Typist[]): Promise<string> {
  const deadline = Date.now() + PATIENCE_MS
  while (Date.now() < deadline) {
    const text = await compare(people).catch(() => undefined)
    if (text !== undefined) return text
    await sleep(POLL_MS)
  }
  return compare(people)
}

async function play(script: Script): Promise<void> {
  console.log(`${script.title}\n${MAP}`)
  const stage = await buildStage()
  const { people, traveller } = stage
  const perform = (jobs: Job[]) => Promise.all(people.map((person, at) => person.perform(jobs[at] ?? [])))
  console.log('All four transports are connected.')

  await perform(script.acts[0])
  console.log(
    `First half: all 6 agree on ${(await converged(people)).length} characters, and see each other.`,
  )

  const plugIn = stage.unplug()
  await new Promise((resolve) => traveller.once('status', resolve))
  console.log(`frank's socket breaks, and he is ${traveller.status}.`)
  await perform(script.acts[1])
  const { length } = await converged(people.slice(0, -1))
  console.log(
    `Second half: the other 5 agree on ${length} characters. frank has ${traveller.pending} edits pending.`,
  )

  plugIn()
  await traveller.whenSynced()
  await traveller.flush()
  console.log(`frank has reconnected by himself, and has ${traveller.pending} edits pending.`)
  const verdict = script.judge(await converged(people))
  console.log(`All 6 have converged. ${verdict}`)
  await stage.close()
}

try {
  const args = process.argv.slice(2)
  if (args.includes('--help') || args.includes('-h')) console.log(USAGE)
  else await play(chooseScript(args))
} catch (error) {
  console.error((error as Error).message)
  process.exit(1)
}
