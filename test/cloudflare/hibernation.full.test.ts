// Only silence makes workerd hibernate an object, so these tests sleep, all at once, each on an object of its own.
import { setTimeout as sleep } from 'node:timers/promises'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { startStage } from './stage.js'

/** Past the 10 s after which an idle object leaves memory. */
const IDLE_MS = 13_000
/** Past a client's time-out, and the life of a cursor that nobody renews. */
const LONG_MS = 40_000

vi.setConfig({ maxConcurrency: 20 })

let stage
beforeAll(async () => {
  stage = await startStage()
})
afterAll(async () => {
  const errors = stage.workerd.logged.filter((text) => /Uncaught|SyncError/.test(text))
  await stage.stop()
  expect(errors).toEqual([])
})

/** Waits until the object has had nothing to do for long enough, and gives its usage then. */
async function asleep(docId) {
  for (let before, usage; ; await sleep(IDLE_MS)) {
    ;[before, usage] = [usage, await stage.usage(docId)]
    if (JSON.stringify(before) === JSON.stringify(usage)) return usage
  }
}

/** Lets clients of ours in, each with a cursor that the others see. */
async function gather(docId, tokens) {
  const clients = tokens.map((token) => stage.ours(docId, token, { headers: { 'x-team': 'red' } }))
  clients.forEach(({ awareness }, cursor) => awareness.setLocalState({ cursor }))
  await Promise.all(clients.map(({ connection }) => connection.whenSynced()))
  await until(() => clients.every(({ cursors }) => Object.keys(cursors()).length >= tokens.length - 1))
  // What is still to be confirmed would be, a moment later.
  await sleep(3000)
  return clients
}

async function until(isSo) {
  while (!(await isSo())) await sleep(20)
}

/** As in a frozen tab, a stock client's timers stop. */
const freeze = ({ awareness, provider }) =>
  [awareness, provider].forEach((each) => clearInterval(each._checkInterval))

const stayedOn = ({ statuses, errors }) => statuses.join() === 'syncing,synced' && !errors.length

describe('hibernation', { concurrent: true, timeout: 240_000 }, () => {
  test('quiet clients leave the object asleep, and go on as they were when it wakes', async ({ expect }) => {
    const [ann, bob] = await gather('quiet', ['ann:write', 'bob:read'])
    ann.type('one')
    await ann.connection.flush()
    const before = await asleep('quiet')
    await sleep(LONG_MS)
    expect(await stage.usage('quiet')).toEqual(before)
    expect([ann.cursors(), bob.cursors()]).toEqual([{ bob: 1 }, { ann: 0 }])

    ann.type(' two')
    ann.awareness.setLocalState({ cursor: 7 })
    expect(await ann.connection.flush()).toBe('stored')
    await until(() => bob.text() === 'one two' && bob.cursors().ann === 7)
    bob.type('!')
    await expect(bob.connection.flush()).rejects.toMatchObject({ code: 'read-only' })
    const after = await stage.usage('quiet')
    expect([after.wakes, after.authorized]).toEqual([before.wakes + 1, 2])
    expect(after.events.slice(before.events.length, before.events.length + 3).sort()).toEqual([
      'change ann',
      'resume ann',
      'resume bob',
    ])
    expect([stayedOn(ann), bob.statuses, ann.left, bob.left]).toEqual([true, ['syncing', 'synced'], [], []])
  })

  test('a delete outlasts a sleep, and so do the clients of the new life', async ({ expect }) => {
    const [ann] = await gather('deleted', ['ann:write'])
    ann.type('old')
    await ann.connection.flush()
    const old = Y.encodeStateAsUpdate(ann.doc)
    await stage.call('remove', 'deleted')
    const [bob] = await gather('deleted', ['bob:write'])
    const { wakes } = await asleep('deleted')

    bob.type('new')
    expect(await bob.connection.flush()).toBe('stored')
    const back = stage.ours('deleted', 'ann:write')
    Y.applyUpdate(back.doc, old)
    expect((await back.connection.closed).code).toBe('document-deleted')
    expect([bob.text(), stayedOn(bob)]).toEqual(['new', true])
    expect((await stage.usage('deleted')).wakes).toBe(wakes + 1)
  })

  test('an object that has woken goes back to sleep, and stays so', async ({ expect }) => {
    const [ann] = await gather('again', ['ann:write', 'bob:write', 'cat:write'])
    const first = await asleep('again')
    ann.type('a')
    await ann.connection.flush()
    const second = await asleep('again')
    await sleep(LONG_MS / 2)
    expect(second.wakes).toBe(first.wakes + 1)
    expect(await stage.usage('again')).toEqual(second)
  })

  test('a newcomer wakes it, and sees the text and every cursor, however large', async ({ expect }) => {
    const [ann, bob] = await gather('newcomer', ['ann:write', 'bob:write'])
    const large = 'x'.repeat(30_000)
    ann.type('text')
    bob.awareness.setLocalState({ cursor: large })
    await until(() => ann.cursors().bob === large)
    const { wakes } = await asleep('newcomer')
    const cat = stage.ours('newcomer', 'cat:read')
    await until(() => Object.keys(cat.cursors()).length === 2)
    expect([cat.text(), cat.cursors()]).toEqual(['text', { ann: 0, bob: large }])
    expect((await stage.usage('newcomer')).wakes).toBe(wakes + 1)
    bob.connection.close()
    await until(async () => !(await stage.call('query', 'newcomer', 'SELECT 1 FROM ysync_presence')).length)
  })

  test('a client that vanishes while it sleeps is seen to leave', async ({ expect }) => {
    const [ann] = await gather('vanish', ['ann:write'])
    const sam = stage.stock('vanish', 'sam:write')
    sam.awareness.setLocalState({ cursor: 1 })
    await until(() => ann.cursors().sam === 1)
    freeze(sam)
    sam.provider.shouldConnect = false
    const { wakes } = await asleep('vanish')
    sam.provider.ws.terminate()
    await until(() => ann.left.length)
    const usage = await stage.usage('vanish')
    expect([ann.left, usage.wakes, usage.events.at(-1)]).toEqual([['sam'], wakes + 1, 'disconnect sam'])
  })

  test("a stock client's renewals wake it, and no socket or cursor is lost between them", async ({
    expect,
  }) => {
    const [ann] = await gather('mixed', ['ann:write'])
    const sam = stage.stock('mixed', 'sam:write')
    sam.awareness.setLocalState({ cursor: 5 })
    await until(async () => (await stage.usage('mixed')).wakes >= 4)
    expect([ann.cursors(), sam.cursors()]).toEqual([{ sam: 5 }, { ann: 0 }])
    sam.type('s')
    ann.awareness.setLocalState({ cursor: 9 })
    await until(() => ann.text() === 's' && sam.cursors().ann === 9)
    expect([stayedOn(ann), sam.closes, ann.left, sam.left]).toEqual([true, [], [], []])
  })

  test.for([0, 1])(
    'a stock client loses nothing while calls keep it awake, beside %i of ours',
    async (count, { expect }) => {
      const tokens = ['ann:write'].slice(0, count)
      const docId = `awake-${tokens.length}`
      const others = await gather(docId, tokens)
      const sam = stage.stock(docId, 'sam:write')
      sam.awareness.setLocalState({ cursor: 5 })
      await until(() => sam.provider.synced)
      // Just after the stock client's own entry, so that each renewal of that comes a little too early for this one.
      await sleep(3500)
      others[0]?.awareness.setLocalState({ cursor: 1 })
      for (let calls = 0; calls < 20; calls++, await sleep(2500)) await stage.call('query', docId, 'SELECT 1')
      expect([sam.closes, sam.left, Object.keys(sam.cursors()).length]).toEqual([[], [], tokens.length])
    },
  )

  test('the cursor of a stock client that has frozen goes, though its socket stays', async ({ expect }) => {
    const [ann] = await gather('frozen', ['ann:write'])
    const sam = stage.stock('frozen', 'sam:write')
    sam.awareness.setLocalState({ cursor: 1 })
    freeze(sam)
    await until(() => ann.cursors().sam === 1)
    await sleep(LONG_MS)
    ann.type('a')
    await until(() => ann.left.length)
    expect([ann.left, sam.closes]).toEqual([['sam'], []])
  })

  test('changes of access reach sleeping clients, and outlast the next sleep', async ({ expect }) => {
    const [ann, bob, cat, dan] = await gather('access', ['ann:write', 'bob:write', 'cat:read', 'dan:write'])
    await asleep('access')
    expect(await stage.call('setAccess', 'access', 'ann', 'read')).toBe(1)
    await stage.call('setPeerAccess', 'access', 'bob', 'read')
    await stage.call('setAccess', 'access', 'cat', 'write')
    await stage.call('setAccess', 'access', 'dan', 'deny')
    expect((await dan.connection.closed).code).toBe('unauthorized')
    const { wakes } = await asleep('access')
    for (const client of [ann, bob, cat]) client.type('x')
    const outcomes = [ann, bob, cat].map(({ connection }) => connection.flush().catch(({ code }) => code))
    expect(await Promise.all(outcomes)).toEqual(['read-only', 'read-only', 'stored'])
    expect([cat.text(), cat.left, (await stage.usage('access')).wakes]).toEqual(['x', ['dan'], wakes + 1])
  })

  test('an alarm wakes it to renew a token, with the headers of the first request', async ({ expect }) => {
    let tokens = 0
    const [ann] = await gather('renewal', [() => (tokens++ ? 'ann:read:3600000' : 'ann:write:50000')])
    const expiresAt = Date.now() + 50_000
    await until(() => ann.connection.access === 'read')
    expect(expiresAt - Date.now()).toBeGreaterThan(15_000)
    const renewed = await stage.usage('renewal')
    expect([renewed.wakes, renewed.authorized]).toEqual([2, 2])
    await sleep(expiresAt - Date.now())
    ann.type('x')
    await expect(ann.connection.flush()).rejects.toMatchObject({ code: 'read-only' })
    expect([ann.statuses, tokens]).toEqual([['syncing', 'synced'], 2])
  })

  test('access that is not renewed ends on time, though nothing else wakes the object', async ({
    expect,
  }) => {
    const [ann] = await gather('expiry', ['ann:write'])
    const startedAt = Date.now()
    const sam = stage.stock('expiry', 'sam:write:28000')
    freeze(sam)
    const closed = new Promise((resolve) => sam.provider.once('connection-close', resolve))
    expect((await closed).reason).toBe('access-expired')
    expect(Date.now() - startedAt).toBeGreaterThanOrEqual(28_000)
    expect((await stage.usage('expiry')).wakes).toBeGreaterThan(1)
    expect(stayedOn(ann)).toBe(true)
  })

  test('waking compacts what has been appended, and keeps the edit that woke it', async ({ expect }) => {
    const [ann] = await gather('compact', ['ann:write'])
    const sql = 'SELECT sum(length(bytes)) AS size FROM ysync_pages'
    const storedBytes = async () => (await stage.call('query', 'compact', sql))[0].size
    ann.type('x'.repeat(100_000))
    await ann.connection.flush()
    ann.doc.getText().delete(1, 99_999)
    await ann.connection.flush()
    expect(await storedBytes()).toBeGreaterThan(100_000)
    await asleep('compact')
    ann.type('y')
    await ann.connection.flush()
    await until(async () => (await storedBytes()) < 1000)
    await asleep('compact')
    const bob = stage.ours('compact', 'bob:read')
    await bob.connection.whenSynced()
    expect(bob.text()).toBe('xy')
    expect((await stage.usage('compact')).events.join()).not.toContain('error')
  })

  test('a stateless message reaches sleeping clients', async ({ expect }) => {
    const [ann] = await gather('stateless', ['ann:read'])
    const heard = new Promise((resolve) => ann.connection.once('stateless', resolve))
    await asleep('stateless')
    await stage.call('broadcast', 'stateless', 'news')
    expect(await heard).toBe('news')
  })

  test('sockets that a restart ended leave no presence behind', async ({ expect, onTestFinished }) => {
    const own = await startStage()
    onTestFinished(() => own.stop())
    const ann = own.ours('restart', 'ann:write')
    const countRows = async () =>
      (await own.call('query', 'restart', 'SELECT 1 FROM ysync_presence').catch(() => [])).length
    ann.awareness.setLocalState({ cursor: 'x'.repeat(30_000) })
    await until(countRows)
    await sleep(IDLE_MS)
    await own.workerd.restart()
    ann.type('a')
    expect([await ann.connection.flush(), await countRows()]).toEqual(['stored', 1])
  })

  test("the object's own edits reach sleeping clients, even those made as it wakes", async ({ expect }) => {
    const [ann] = await gather('own', ['ann:write'])
    await stage.call('appendOnWaking', 'own', 'a')
    await asleep('own')
    await stage.call('append', 'own', 'b')
    await until(() => ann.text().length === 2)
    expect([[...ann.text()].sort(), stayedOn(ann)]).toEqual([['a', 'b'], true])
  })
})
