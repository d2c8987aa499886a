// An ending meets other work, at the worst moment.
import { describe, expect, it } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { docWith, ours, started } from '../server/helpers.js'
import { DOC } from '../support/peers.js'
import { authorize, cuttable, medium, member, refusalOf, served, writer } from './helpers.js'

/** A storage whose next call of a method, on an id that matches, can be made to wait for other work. */
function interruptible(store = memoryStorage().store) {
  let next
  const wrap =
    (method) =>
    async (docId, ...rest) => {
      if (next?.method === method && next.id.test(docId)) {
        const { work } = next
        next = undefined
        await work()
      }
      return store[method](docId, ...rest)
    }
  const methods = ['chunks', 'append', 'create', 'replace', 'delete'].map((name) => [name, wrap(name)])
  return {
    storage: createStorage({ ...store, ...Object.fromEntries(methods) }),
    before: (method: string, work: () => unknown, id = /^notes$/) => void (next = { method, work, id }),
  }
}

async function pair(options = {}) {
  const [bus, shared] = [medium(), memoryStorage()]
  const start = async () => {
    const { storage, before } = interruptible(shared.store)
    return { ...(await member(cuttable(bus), { storage, ...options })), before }
  }
  const stored = async () => {
    const records = await Promise.all((await shared.listAll()).map((id) => shared.records(id)))
    return Buffer.concat(records.flat()).toString('latin1')
  }
  return { a: await start(), b: await start(), stored }
}

describe('a server that is cut off', () => {
  /** It loaded the document while that was empty, so none of its writes builds on a stored one. */
  async function early() {
    const base = await pair()
    const bob = ours(base.b.url)
    await bob.connection.whenSynced()
    return { ...base, bob }
  }

  it('confirms no edit of a life that it has only heard', async () => {
    const { a, b, bob, stored } = await early()
    const ann = ours(a.url)
    await ann.connection.whenSynced()
    await expect.poll(() => (ann.awareness.setLocalStateField('name', 'Ann'), bob.names())).toEqual(['Ann'])
    ann.type('old')
    await expect.poll(bob.read).toBe('old')
    b.line.cut()
    await a.server.context.delete(DOC)
    bob.type('secret')
    await expect(bob.connection.flush()).rejects.toMatchObject({ code: 'document-deleted' })
    await b.server.close()
    expect(await stored()).not.toMatch(/old|secret/)
  })

  it('does not let a client bring back a life that it never saw', async () => {
    const { a, b } = await early()
    b.line.cut()
    const ann = await writer(a.url, 'old')
    await a.server.context.delete(DOC)
    const flushed = ann.connect(webSocketConnector(b.url)).flush()
    await expect(flushed).rejects.toMatchObject({ code: 'document-deleted' })
    expect(await served(a.url)).toBe('')
  })

  it('takes back a first write that a delete overtakes', async () => {
    const { a, b, stored } = await early()
    b.line.cut()
    const ann = await writer(a.url, 'secret')
    b.before('append', () => a.server.context.delete(DOC))
    const flushed = ann.connect(webSocketConnector(b.url)).flush()
    await expect(flushed).rejects.toMatchObject({ code: 'document-deleted' })
    await b.server.close()
    expect(await stored()).not.toMatch(/secret/)
  })

  it('confirms an edit in the middle of a shrinking reset, which keeps it', async () => {
    const { a, b } = await pair()
    const bob = await writer(b.url, 'old')
    b.line.cut()
    a.before('replace', () => (bob.type('er'), bob.connection.flush()))
    await a.server.reset(DOC)
    expect(await served(a.url)).toBe('older')
  })

  it.each(['loads', 'has loaded'])('leaves a write, which one that %s the new life ignores', async (when) => {
    const { a, b } = await pair()
    const bob = await writer(b.url, 'old')
    b.line.cut()
    await a.server.reset(DOC, docWith('new'))
    if (when === 'has loaded') await a.server.context.open(DOC).whenLoaded()
    b.before('replace', () => Promise.reject(new Error('crashed')))
    bob.type('er')
    await bob.connection.closed
    await a.server.documents.use(DOC, () => {})
    const cat = await writer(a.url, '!')
    cat.connection.close()
    expect(await cat.connect(webSocketConnector(a.url)).flush()).toBe('stored')
    expect([cat.read(), cat.doc.store.pendingStructs]).toEqual(['new!', null])
  })

  it('writes nothing of a later life that a client brings, which would pass for an import', async () => {
    const { a, b } = await pair()
    await writer(b.url, 'first')
    b.line.cut()
    await a.server.reset(DOC, docWith('second'))
    const ann = await writer(a.url, '!')
    await a.server.reset(DOC, docWith('third'))
    b.before('replace', () => Promise.reject(new Error('crashed')))
    expect(await refusalOf(ann, b.url)).toBe('document-reset')
    expect(await served(a.url)).toBe('third')
  })

  it('takes a write back, and the next life still gets its first content', async () => {
    const firstContent = ({ doc }) => void doc.getText('body').insert(0, '# ')
    const { a, b } = await pair({ hooks: { firstContent } })
    const bob = await writer(b.url, 'old')
    b.line.cut()
    await a.server.context.delete(DOC)
    bob.type('er')
    await bob.connection.closed
    await b.server.close()
    expect(await served(a.url)).toBe('# ')
  })

  it('closes without an error when its last write finds the life over', async () => {
    const { a, b } = await pair()
    const bob = await writer(b.url, 'old')
    b.line.cut()
    await a.server.context.delete(DOC)
    const closed = new Promise((resolve) => b.before('append', () => resolve(b.server.close())))
    bob.type('er')
    await closed
  })

  it('stores no editor of a life that is over', async () => {
    const { a, b, stored } = await pair({ versions: true })
    const bob = await writer(b.url, 'old', { token: 'robert' })
    b.line.cut()
    await a.server.context.delete(DOC)
    bob.type('er')
    await bob.connection.closed
    await b.server.close()
    expect(await stored()).not.toMatch(/robert/)
  })
})

it('an ending on a server that is cut off is told once it is back', async () => {
  const { a, b } = await pair()
  const bob = await writer(b.url, 'old')
  a.line.cut()
  await a.server.context.delete(DOC)
  a.line.mend()
  await expect.poll(() => bob.connection.status).toBe('closed')
})

it('a server that loads a document during its reset does not take the old life', async () => {
  const { a, b } = await pair()
  const ann = await writer(a.url, 'old')
  b.line.cut()
  b.before('chunks', () => a.server.reset(DOC, docWith('new')))
  const flushed = ann.connect(webSocketConnector(b.url)).flush()
  await expect(flushed).rejects.toMatchObject({ code: 'document-reset' })
  expect(await served(a.url)).toBe('new')
})

it('a delete that overtakes the record of editors leaves none of them', async () => {
  const { a, b, stored } = await pair({ versions: true })
  await writer(b.url, 'old', { token: 'robert' })
  b.before('create', () => a.server.context.delete(DOC), /versions/)
  await b.server.close()
  expect(await stored()).not.toMatch(/robert/)
})

describe.each([
  ['a store', () => ({ storage: memoryStorage() })],
  ['no store', () => ({})],
])('two endings at once, with %s', (_, options) => {
  it('shrinking twice keeps the content', async () => {
    const { server, url } = await started(options())
    await writer(url, 'kept')
    await Promise.all([server.reset(DOC), server.reset(DOC)])
    expect(await served(url)).toBe('kept')
  })

  it('a delete at any moment of a reset leaves nothing', async () => {
    const { server, url } = await started(options())
    for (let steps = 0; steps < 20; steps++) {
      await writer(url, 'old')
      const reset = server.reset(DOC).catch(({ code }) => expect(code).toBe('not-found'))
      for (let step = 0; step < steps; step++) await Promise.resolve()
      await Promise.all([reset, server.context.delete(DOC)])
      expect([steps, await server.context.list()]).toEqual([steps, []])
    }
  })
})

it('an ending that has failed holds up no load', async () => {
  const { storage, before } = interruptible()
  const { server, url } = await started({ storage })
  await writer(url, 'old')
  before('delete', () => Promise.reject(new Error('down')))
  await expect(server.context.delete(DOC)).rejects.toMatchObject({ code: 'storage-failed' })
  await expect.poll(ours(url).read, { timeout: 3000 }).toBe('old')
})

describe('a version that is being saved', () => {
  async function saving(meanwhile) {
    const { storage, before } = interruptible()
    const { server, url } = await started({ storage, versions: true, authorize })
    await writer(url, 'text', { token: 'ann' })
    let closed
    before('create', () => void (closed = meanwhile({ server, storage })), /version-/)
    const version = await server.versions.save(DOC)
    await closed
    expect([version.editors, await server.versions.list(DOC)]).toEqual([[{ user: 'ann' }], [version]])
  }

  it('is not held up by a close of the storage', () => saving(({ storage }) => storage.close()), 3000)
  it('is kept when the server closes', () => saving(({ server }) => server.close()))
})
