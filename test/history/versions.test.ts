import { expect, it } from 'vitest'
import * as Y from 'yjs'
import { webSocketConnector } from 'ysync-connector'
import { createServer } from 'ysync-connector/server'
import { createStorage, memoryStorage } from 'ysync-connector/storage'
import { bare, docWith, ours, started, STEP_1, stock } from '../server/helpers.js'
import { contentOf, page, richTyping } from '../support/content.js'
import { DOC } from '../support/peers.js'
import { authorize, editorsOf, richClient, served, textIn, writer } from './helpers.js'

async function start(versions: object | boolean = true, storage = memoryStorage(), more = {}) {
  const base = await started({ storage, versions, authorize, ...more })
  return { ...base, storage, versions: base.server.versions }
}

it('a version has an id, a time, a name and its editors, and no deleted text', async () => {
  const { url, versions } = await start()
  const ann = await writer(url, 'kept secret', { token: 'ann' })
  ann.text.delete(4, 7)
  await ann.connection.flush()
  const before = new Date()
  const version = await versions.save(DOC, { name: '  Draft <1> ' })
  expect(version).toEqual({
    id: expect.stringMatching(/^[\da-f]{16}$/),
    time: expect.toSatisfy((time) => time >= before && time <= new Date()),
    name: 'Draft <1>',
    editors: [{ user: 'ann' }],
  })
  const update = await versions.read(DOC, version.id)
  expect([textIn(update), Buffer.from(update).includes('secret')]).toEqual(['kept', false])
})

it('only those who brought something new are editors', async () => {
  const { url, versions, server } = await start()
  const ann = await writer(url, 'text', { token: 'ann' })
  await versions.save(DOC)
  const [bob, cat] = ['bob', 'cat', 'reader'].map((token) => ours(url, { token }))
  const dan = stock('y-websocket 3', url, { token: 'dan' })
  Y.applyUpdate(dan.doc, Y.encodeStateAsUpdate(ann.doc))
  await expect.poll(() => [bob.read(), cat.read(), dan.isSynced()]).toEqual(['text', 'text', true])
  bob.text.delete(0, 1)
  await bob.connection.flush()
  cat.connection.close()
  await cat.connect(webSocketConnector(url), { token: 'cat' }).flush()
  server.context.open(DOC).doc.getText('body').insert(0, 'by server code ')
  await versions.save(DOC)
  expect(editorsOf(await versions.list(DOC))).toEqual([['bob'], ['ann']])
})

it('whoever reports a deletion that Yjs made by itself is no editor', async () => {
  const { url, versions, server } = await start()
  const changedBy = []
  server.on('change', ({ identity }) => changedBy.push(identity.user))
  const both = new Y.Doc()
  for (const token of ['ann', 'bob']) {
    const doc = new Y.Doc()
    doc.getMap('map').set('key', token)
    Y.applyUpdate(both, Y.encodeStateAsUpdate(doc))
    ;(await bare(`${url}/${DOC}?token=${token}`)).send({ type: 'update', update: Y.encodeStateAsUpdate(doc) })
    await expect.poll(() => changedBy).toContain(token)
  }
  ;(await bare(`${url}/${DOC}?token=cat`)).send(
    { type: 'step2', update: Y.encodeStateAsUpdate(both) },
    STEP_1,
  )
  await expect.poll(() => changedBy).toContain('cat')
  expect(editorsOf([await versions.save(DOC)])).toEqual([['ann', 'bob']])
})

it('a restore is an edit that connected and offline clients both take', async () => {
  const { url, versions } = await start()
  const [ann, bob] = ['ann', 'bob'].map((token) => richClient(url, token))
  Y.applyUpdate(ann.doc, Y.encodeStateAsUpdate(page()))
  ann.doc.getMap('shapes').set('nested', new Y.Map([['deep', new Y.Map([['n', 1]])]]))
  await ann.connection.flush()
  const [then, { id }] = [contentOf(ann.doc), await versions.save(DOC)]

  const type = richTyping(ann.doc)
  for (let made = 0; made < 300; made++) type()
  ann.doc.getXmlFragment('body').delete(0, 20)
  ann.doc.getMap('shapes').delete('nested')
  ann.doc.getText('added later').insert(0, 'gone soon')
  const now = contentOf(ann.doc)
  await ann.connection.flush()
  await expect.poll(() => contentOf(bob.doc)).toBe(now)
  bob.connection.close()
  bob.doc.getMap('notes').set('offline', true)

  const present = await versions.restore(DOC, id, { identity: { user: 'cat' } })
  await bob.connect().flush()
  for (const { doc } of [ann, bob]) {
    const seen = () => [contentOf(doc), doc.getText('added later').length, doc.getMap('notes').size]
    await expect.poll(seen).toEqual([then, 0, 1])
  }
  const undone = await versions.restore(DOC, present.id)
  expect(editorsOf([present, undone])).toEqual([['ann'], ['bob', 'cat']])
  await expect.poll(() => contentOf(ann.doc)).toBe(now)
})

it('a restore reaches server code that holds the document', async () => {
  const { server, versions } = await start({ keep: 1 })
  const text = server.context.open(DOC).doc.getText('body')
  text.insert(0, 'one')
  const { id } = await versions.save(DOC)
  text.delete(0, 2)
  await versions.restore(DOC, id)
  expect(text.toJSON()).toBe('one')
})

it('versions are made while a document changes, also once it has unloaded, and only then', async () => {
  const { url, versions, storage, server, errors } = await start({ everyMs: 30, keep: 2 })
  const texts = async () => {
    const listed = await versions.list(DOC)
    return Promise.all(listed.map(({ id }) => versions.read(DOC, id).then(textIn, () => 'pruned')))
  }
  await storage.add(DOC, Y.encodeStateAsUpdate(docWith('>')))
  await storage.add('unchanged', Y.encodeStateAsUpdate(docWith('same')))
  await served(url, 'unchanged')
  await versions.save(DOC, { name: 'Named' })
  let text = '>'
  for (const token of 'abcd') {
    ;(await writer(url, token, { token })).connection.close()
    text += token
    await expect.poll(async () => (await texts())[0]).toBe(text)
  }
  expect(await texts()).toEqual(['>abcd', '>abc', '>'])
  expect(editorsOf(await versions.list(DOC))).toEqual([['d'], ['a', 'b', 'c'], []])
  await server.close()
  // Two documents, a table and three versions.
  expect([(await storage.listAll()).length, errors]).toEqual([6, []])
})

it('a version that could not be stored leaves nothing, and keeps its editors for the next', async () => {
  const { store } = memoryStorage()
  let isFull = true
  const create = (docId, bytes) =>
    isFull && /version-/.test(docId) ? Promise.reject(new Error('full')) : store.create(docId, bytes)
  const { url, versions } = await start(true, createStorage({ ...store, create }))
  await writer(url, 'text', { token: 'ann' })
  await expect(versions.save(DOC)).rejects.toMatchObject({ code: 'storage-failed' })
  isFull = false
  await versions.save(DOC)
  expect(editorsOf(await versions.list(DOC))).toEqual([['ann']])
})

it.each([
  ['delete', (server) => server.context.delete(DOC)],
  ['reset', (server) => server.reset(DOC)],
])('a %s takes the versions, even one being saved, and who had edited', async (_, end) => {
  const { url, versions, server, storage } = await start()
  await writer(url, 'old', { token: 'ann' })
  await versions.save(DOC)
  await writer(url, 'er', { token: 'bob' })
  await Promise.allSettled([versions.save(DOC), Promise.resolve().then(() => end(server))])
  const kept = await Promise.all((await versions.list(DOC)).map(({ id }) => versions.remove(DOC, id)))
  expect(kept.length).toBeLessThan(_ === 'delete' ? 1 : 2)
  expect((await storage.listAll()).filter((id) => /version-/.test(id))).toEqual([])
  await writer(url, 'new', { token: 'cat' })
  expect(editorsOf([await versions.save(DOC)])).toEqual([['cat']])
})

it('says what does not exist, and creates nothing', async () => {
  const firstContent = ({ doc }) => void doc.getText('body').insert(0, 'template')
  const { url, versions, storage } = await start(true, memoryStorage(), { hooks: { firstContent } })
  await expect(versions.save('none')).rejects.toMatchObject({ code: 'not-found' })
  await expect(versions.restore('none', 'abc')).rejects.toMatchObject({ code: 'not-found' })
  expect([await versions.list('none'), await storage.listAll()]).toEqual([[], []])
  await writer(url, 'text')
  await versions.save(DOC)
  for (const method of ['read', 'restore', 'remove'])
    for (const id of ['abc', 'next', ''])
      await expect(versions[method](DOC, id)).rejects.toMatchObject({ code: 'not-found' })
  await expect(versions.save(DOC, { name: 'x'.repeat(201) })).rejects.toThrow('at most 200 characters')
  expect(await versions.list(DOC)).toHaveLength(1)
})

it('needs the option, a store and sound settings', async () => {
  const storage = memoryStorage()
  await expect((await start(false)).versions.list(DOC)).rejects.toThrow('versions: true')
  expect(() => createServer({ versions: true })).toThrow('need the storage option')
  expect(() => createServer({ storage, versions: { keep: 0 } })).toThrow('versions.keep')
  expect(() => createServer({ storage, versions: { every: 1 } as never })).toThrow('use everyMs, keep')
})
