import { expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

/** Each runs in the page. */
const CHECKS = {
  MessagePort: (options) =>
    checkTransport(() => {
      const { port1, port2 } = new MessageChannel()
      return [port1, port2].map(messagePortConnector)
    }, options),
  BroadcastChannel: (options) =>
    checkTransport(() => Array(3).fill(broadcastChannelConnector(crypto.randomUUID())), options),
  "the example's data channel": (options) =>
    checkTransport(async () => (await call({ loopbackOnly: true })).map(dataChannelConnector), options),
}

describeInChromium("the browser's own media", () => {
  const site = useSite('test/browser/pages')

  it.each(Object.keys(CHECKS))('%s passes checkTransport', { timeout: 240_000 }, async (name) => {
    // See webrtc.test.ts for why WebRTC needs this permission.
    const tab = await openTab(await newProfile({ permissions: ['microphone'] }), site.url)
    expect(await tab.evaluate(CHECKS[name], { timeoutMs: 45_000 })).not.toHaveLength(0)
  })
})
