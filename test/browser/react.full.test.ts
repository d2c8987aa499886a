import { expect, it, onTestFinished } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

const shown = (tab) => async () => (await tab.locator('button, p').allTextContents()).join('; ')

describeInChromium('the React example under StrictMode', () => {
  const example = useSite('examples/react')
  const library = useSite('test/browser/pages')

  /** The example's component over a WebSocket, in a page where the test can change its props. */
  async function mountBoard() {
    const server = createServer()
    server.mount(library.httpServer, { path: '/sync' })
    onTestFinished(() => server.close())
    const tab = await openTab(await newProfile(), library.url)
    const app = await tab.evaluateHandle(() => {
      const dial = webSocketConnector('/sync')
      const signals = []
      const connector = (request) => (signals.push(request.signal), dial(request))
      const props = { ctx: createContext(), connector, docId: 'first' }
      renderBoard(props)
      return { props, signals }
    })
    await expect.poll(shown(tab)).toBe('Votes: 0; synced, 1 here')
    const { doc, awareness } = server.context.open('first')
    return {
      tab,
      app,
      connected: () => server.connections().map(({ docId }) => docId),
      votes: () => doc.getArray('votes').length,
      present: () => [...awareness.getStates().values()].filter(({ isHere }) => isHere).length,
    }
  }

  it('shares votes between two tabs, and counts each tab once', async () => {
    const profile = await newProfile()
    const [one, two] = [await openTab(profile, example.url), await openTab(profile, example.url)]
    for (const tab of [one, two, one]) await tab.click('button')
    for (const tab of [one, two]) await expect.poll(shown(tab)).toBe('Votes: 3; synced, 2 here')
    await two.close()
    await expect.poll(shown(one)).toBe('Votes: 3; synced, 1 here')
  })

  it('runs its effect twice, and is left with one connection and one presence entry', async () => {
    const { tab, app, connected, votes, present } = await mountBoard()
    expect(await app.evaluate(({ signals }) => signals.map(({ aborted }) => aborted))).toEqual([true, false])
    await tab.click('button')
    await expect.poll(votes).toBe(1)
    await expect.poll(present).toBe(1)
    expect(connected()).toEqual(['first'])
  })

  it('follows a change of document, and finds the first one as it left it', async () => {
    const { tab, app, connected, present } = await mountBoard()
    const show = (docId) => app.evaluate(({ props }, docId) => renderBoard({ ...props, docId }), docId)
    await tab.click('button')
    await show('second')
    await expect.poll(shown(tab)).toBe('Votes: 0; synced, 1 here')
    await expect.poll(connected).toEqual(['second'])
    await expect.poll(present).toBe(0)
    await show('first')
    await expect.poll(shown(tab)).toBe('Votes: 1; synced, 1 here')
    await expect.poll(present).toBe(1)
  })

  it('delivers an edit made in the tick that unmounts it, and leaves nothing behind', async () => {
    const { tab, connected, votes, present } = await mountBoard()
    await expect.poll(present).toBe(1)
    await tab.evaluate(() => {
      document.querySelector('button').click()
      renderBoard(null)
    })
    await expect.poll(connected).toEqual([])
    expect([votes(), present()]).toEqual([1, 0])
  })

  it('works over a Worker, and again when it is mounted anew', async () => {
    const tab = await openTab(await newProfile(), library.url)
    const props = await tab.evaluateHandle(() => ({
      ctx: createContext(),
      docId: 'notes',
      connector: messagePortConnector(guests.Worker()),
    }))
    for (let mounts = 0; mounts < 2; mounts++) {
      await props.evaluate((props) => {
        renderBoard(null)
        renderBoard(props)
      })
      await expect.poll(shown(tab)).toBe('Votes: 0; synced, 2 here')
    }
  })
})
