// Edits, absences, endings, restores, restarts and a cut medium, in a seeded order on two servers.
import { setImmediate } from 'node:timers/promises'
import * as prng from 'lib0/prng'
import { expect, it } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { createStorage, memoryStorage, type RecordStore } from 'ysync-connector/storage'
import { docWith, ours } from '../server/helpers.js'
import { DOC } from '../support/peers.js'
import { cuttable, medium, member, served, textIn } from './helpers.js'

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 6) }, (_, index) => index + 1)
const STEPS = 120
/** Marks a story's first word, and takes it past `maxWriteBytes`. */
const PADDING = '0'.repeat(1500)

/** Each word is `<story.number>`. A delete or new content starts a story, and shrinking does not. */
const wordsIn = (text: string): string[] => text.match(/<.*?>/g) ?? []
const storyOf = (word: string) => parseInt(word.slice(1))

/** Calls take a few turns each, so that those of two servers interleave. */
function uneven(store: RecordStore, turns: () => number): RecordStore {
  const slow =
    (method) =>
    async (...values) => {
      for (let left = turns(); left > 0; left--) await setImmediate()
      return method(...values)
    }
  return Object.fromEntries(Object.entries(store).map(([name, method]) => [name, slow(method)])) as never
}

it.each(SEEDS)('no confirmed edit is lost and no old life returns, with seed %i', async (seed) => {
  const [dice, jitter] = [prng.create(seed), prng.create(seed)]
  const pick = <T>(all: T[]) => prng.oneOf(dice, all)
  const [bus, { store }] = [medium(), memoryStorage()]
  const open = (store) => createStorage({ ...store, ...(seed % 3 === 0 && { maxWriteBytes: 1024 }) })
  const shared = open(store)
  const errors = []
  async function start() {
    const storage = open(uneven(store, () => prng.int32(jitter, 0, 3)))
    const started = await member(cuttable(bus), {
      storage,
      versions: { everyMs: 20, keep: 3 },
      gc: seed % 2 === 1,
    })
    errors.push(started.errors)
    return started
  }
  const servers = [await start(), await start()]
  const dial = { token: 'somebody', reconnect: false } as const
  const visit = () => ours(pick(servers).url, dial)
  const peers = [visit(), visit(), visit(), visit()]
  let [story, count, restores] = [0, 0, 0]
  const confirmed = new Set<string>()
  const flushes: Promise<unknown>[] = []

  /** Only one who shows exactly one life edits. A server that is about to hear of an ending may show two. */
  function edit() {
    const peer = pick(peers)
    const [first, second] = wordsIn(peer.read()).filter((word) => word.length > PADDING.length)
    if (!first || second) return
    const [word, restoresBefore] = [`<${storyOf(first)}.${++count}>`, restores]
    peer.type(word)
    const note = () => restores === restoresBefore && confirmed.add(word)
    flushes.push(peer.connection.flush().then(note, () => {}))
  }

  async function whileEditing(work: Promise<unknown>) {
    for (let edits = 0; edits < 3; edits++) await setImmediate(edit())
    await work
  }

  async function check() {
    await Promise.all(flushes)
    const words = wordsIn(textIn(await shared.read(DOC)))
    expect(words.filter((word) => storyOf(word) !== story)).toEqual([])
    expect(words).toEqual([...new Set(words)])
    expect([...confirmed].filter((word) => storyOf(word) === story && !words.includes(word))).toEqual([])
    for (const id of await shared.listAll()) {
      const inVersion = /version-(\w+)$/.test(id) ? wordsIn(textIn(await shared.read(id))) : []
      expect(inVersion.filter((word) => storyOf(word) < story)).toEqual([])
    }
  }

  const opening = () => docWith(`<${++story}.${PADDING}>`)
  const actions = {
    edit,
    leave: () => pick(peers).connection.close(),
    async comeBack() {
      const at = pick([...peers.keys()])
      const peer = peers[at]
      peer.connection.close()
      peer.connection = peer.connect(webSocketConnector(pick(servers).url), dial)
      if (await peer.connection.whenSynced().then(() => false, Boolean)) peers[at] = visit()
    },
    reset: () => whileEditing(pick(servers).server.reset(DOC, opening())).then(check),
    shrink: () => whileEditing(pick(servers).server.reset(DOC)).then(check),
    async delete() {
      const { server, url } = pick(servers)
      await whileEditing(server.context.delete(DOC))
      await Promise.all(flushes)
      const newcomer = ours(url, dial)
      newcomer.type(opening().getText('body').toJSON())
      await newcomer.connection.flush()
      newcomer.connection.close()
      await check()
    },
    save: () => whileEditing(pick(servers).server.versions.save(DOC, { name: 'Kept' })),
    async restore() {
      const { versions } = pick(servers).server
      const version = (await versions.list(DOC)).find(({ name }) => name)
      if (!version) return
      await versions.restore(DOC, version.id)
      restores++
      confirmed.clear()
      for (const word of wordsIn(textIn(await versions.read(DOC, version.id)))) confirmed.add(word)
      await check()
    },
    async restart() {
      const at = pick([0, 1])
      await whileEditing(servers[at].server.close())
      servers[at] = await start()
    },
    cut: () => pick(servers).line.cut(),
    mend: () => servers.forEach(({ line }) => line.mend()),
  }
  const often = ['edit', 'edit', 'comeBack', 'comeBack'].flatMap((name) => Array(4).fill(name))
  await actions.reset()
  for (let step = 0; step < STEPS; step++) await actions[pick([...Object.keys(actions), ...often])]()
  await check()

  actions.mend()
  for (const { url } of servers) {
    const stories = async () => new Set(wordsIn(await served(url).catch(() => '')).map(storyOf))
    await expect.poll(stories).toEqual(new Set([story]))
  }
  await whileEditing(pick(servers).server.context.delete(DOC))
  await Promise.all(flushes)
  for (const { server } of servers) await server.close()
  for (const id of await store.list()) {
    const slices = (await store.chunks(id)).map(({ id, size }) => ({ id, offset: 0, length: size }))
    expect(Buffer.concat(await store.read(id, slices)).toString('latin1')).not.toMatch(/<\d+\.\d+>|somebody/)
  }
  // A write that one server takes back looks like a loss to another that has seen it.
  const expected = /^(document-deleted|document-reset|disconnected|storage-failed The store has lost edits) /
  expect(errors.flat().filter(({ code, message }) => !expected.test(`${code} ${message}`))).toEqual([])
})
