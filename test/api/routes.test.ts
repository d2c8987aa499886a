import { expect, test } from 'vitest'
import { memoryStorage } from 'ysync-connector/storage'
import { outcome, updateOf, withApi } from './helpers.js'

test("a document's whole life", async () => {
  const { call, get, post, json, text } = await withApi({ storage: memoryStorage(), versions: true })
  expect(await outcome(get('/a'))).toBe('404 not-found')
  expect(await outcome(post('/a', updateOf('one')))).toBe('204')
  const saved = await post('/a/versions', '{"name":"First"}')
  const version = await saved.json()
  expect([saved.status, version]).toMatchObject([201, { name: 'First', editors: ['manage'] }])
  expect(await json('/a/versions')).toEqual({ versions: [version] })

  await post('/a', updateOf('two'))
  expect(await text(`/a/versions/${version.id}`)).toBe('one')
  const before = await (await post(`/a/versions/${version.id}/restore`)).json()
  expect(await text()).toBe('one')
  expect(await text(`/a/versions/${before.id}`)).toContain('two')
  expect(await outcome(call('DELETE', `/a/versions/${version.id}`))).toBe('204')
  expect(await outcome(get(`/a/versions/${version.id}`))).toBe('404 not-found')

  expect(await outcome(post('/a/reset'))).toBe('204')
  expect(await text()).toBe('one')
  expect(await outcome(post('/a/reset', updateOf('new')))).toBe('204')
  expect(await text()).toBe('new')
  expect(await json('')).toEqual({ documents: ['a'] })
  expect(await outcome(call('DELETE', '/a'))).toBe('204')
  expect(await json('')).toEqual({ documents: [] })
})
