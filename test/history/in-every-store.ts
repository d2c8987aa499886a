import { expect, it } from 'vitest'
import { docWith, started } from '../server/helpers.js'
import { DOC } from '../support/peers.js'
import { authorize, editorsOf, refusalOf, served, textIn, writer } from './helpers.js'

/** `place` makes a new, empty place, and gives a function that opens it. */
export function keepsHistory(place: () => () => unknown) {
  const start = (open) => started({ storage: open(), versions: true, authorize })

  it('remembers a delete across a restart, and keeps none of the content', async () => {
    const open = place()
    const first = await start(open)
    const ann = await writer(first.url, 'secret', { token: 'ann' })
    await first.server.versions.save(DOC)
    ann.connection.close()
    await first.server.context.delete(DOC)
    await first.server.close()

    const storage = open() as never
    const { server, url, errors } = await start(() => storage)
    ann.type(' and more')
    expect(await refusalOf(ann, url)).toBe('document-deleted')
    expect([await server.context.list(), await server.versions.list(DOC)]).toEqual([[], []])
    const left = await storage.listAll()
    expect(left).toHaveLength(1)
    expect(Buffer.concat(await storage.records(left[0])).toString('latin1')).not.toMatch(/secret|ann/)

    await writer(url, 'again')
    expect([await served(url), await server.context.list()]).toEqual(['again', [DOC]])
    expect(await refusalOf(ann, url)).toBe('document-deleted')
    expect(errors.filter(({ code }) => code !== 'document-deleted')).toEqual([])
  })

  it('resets to new content, and to its own', async () => {
    const open = place()
    const first = await start(open)
    const ann = await writer(first.url, 'old')
    await first.server.reset(DOC, docWith('new'))
    expect((await ann.connection.closed).code).toBe('document-reset')
    const bob = await writer(first.url, 'er')
    await first.server.reset(DOC)
    await first.server.close()

    const { url } = await start(open)
    expect([await refusalOf(ann, url), await refusalOf(bob, url)]).toEqual(Array(2).fill('document-reset'))
    expect(await served(url)).toBe('newer')
  })

  it('keeps versions and their editors across a restart', async () => {
    const open = place()
    const first = await start(open)
    await writer(first.url, 'one', { token: 'ann' })
    const one = await first.server.versions.save(DOC, { name: 'First' })
    await writer(first.url, ' two', { token: 'bob' })
    await first.server.close()

    const { server, url } = await start(open)
    const present = await server.versions.restore(DOC, one.id)
    expect(await server.versions.list(DOC)).toEqual([present, one])
    expect(editorsOf([present, one])).toEqual([['bob'], ['ann']])
    expect([await served(url), textIn(await server.versions.read(DOC, present.id))]).toEqual([
      'one',
      'one two',
    ])
    await server.versions.remove(DOC, one.id)
    expect(editorsOf(await server.versions.list(DOC))).toEqual([['ann', 'bob']])
    expect(await server.context.list()).toEqual([DOC])
  })
}
