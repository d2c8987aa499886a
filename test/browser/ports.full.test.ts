import { expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

/** Opens a tab that asks its question at once, before the guest has even started. */
async function visit(profile, url, kind, name) {
  const tab = await openTab(profile, url)
  const peer = await tab.evaluateHandle(
    async ([kind, name]) => {
      const ctx = createContext()
      const { doc, awareness } = ctx.open('notes')
      doc.getMap('questions').set(name, `hello from ${name}`)
      awareness.setLocalState({ name })
      const connection = handleConnector(ctx, 'notes', messagePortConnector(await guests[kind]()))
      await connection.whenSynced()
      return { doc, awareness, connection }
    },
    [kind, name],
  )
  return {
    tab,
    peer,
    answers: () => peer.evaluate(({ doc }) => doc.getMap('answers').toJSON()),
    names: () =>
      peer.evaluate(({ awareness }) => [...awareness.states.values()].map(({ name }) => name).sort()),
  }
}

describeInChromium('MessagePort in a browser', () => {
  const site = useSite('test/browser/pages')

  it.each([
    ['Worker', 'DedicatedWorkerGlobalScope'],
    ['SharedWorker', 'SharedWorkerGlobalScope'],
    ['iframe', 'Window'],
  ])('syncs edits and presence both ways with a %s', async (kind, scope) => {
    const { peer, answers, names } = await visit(await newProfile(), site.url, kind, 'page')
    expect(await peer.evaluate(({ doc }) => doc.getText('signature').toString())).toBe(scope)
    await expect.poll(answers).toEqual({ page: 'HELLO FROM PAGE' })
    await expect.poll(names).toEqual([scope, 'page'])

    const receipt = await peer.evaluate(({ doc, connection }) => {
      doc.getMap('questions').set('page', 'again')
      return connection.flush()
    })
    expect(receipt).toBe('received')
    await expect.poll(answers).toEqual({ page: 'AGAIN' })
  })

  it('joins tabs through one SharedWorker, which sees a tab leave', async () => {
    const profile = await newProfile()
    const one = await visit(profile, site.url, 'SharedWorker', 'one')
    const two = await visit(profile, site.url, 'SharedWorker', 'two')
    for (const { answers, names } of [one, two]) {
      await expect.poll(answers).toEqual({ one: 'HELLO FROM ONE', two: 'HELLO FROM TWO' })
      await expect.poll(names).toEqual(['SharedWorkerGlobalScope', 'one', 'two'])
    }
    await two.tab.close()
    await expect.poll(one.names).toEqual(['SharedWorkerGlobalScope', 'one'])
  })
})
