import { expect, it, onTestFinished } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

describeInChromium('a browser that loses its network', () => {
  const site = useSite('test/browser/pages')

  it('redials when the network returns, without waiting out its delay', async () => {
    const profile = await newProfile()
    const tab = await openTab(profile, site.url)
    await profile.setOffline(true)
    const connection = await tab.evaluateHandle(() =>
      handleConnector(createContext(), 'notes', webSocketConnector('/sync'), {
        reconnect: { minDelayMs: 3_600_000 },
      }),
    )
    const status = () => connection.evaluate(({ status }) => status)
    await expect.poll(status).toBe('offline')

    const server = createServer()
    server.mount(site.httpServer, { path: '/sync' })
    onTestFinished(() => server.close())
    await profile.setOffline(false)
    await expect.poll(status).toBe('synced')
  })
})
