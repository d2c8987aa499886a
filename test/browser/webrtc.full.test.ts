import { expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

/** With this permission Chromium shows real addresses, 127.0.0.1 among them, and announces no mDNS names. */
const openPage = async (url) => openTab(await newProfile({ permissions: ['microphone'] }), url)

describeInChromium('the WebRTC example', () => {
  const example = useSite('examples/webrtc')
  const library = useSite('test/browser/pages')

  it('shows what either peer sends on both sides, as text', async () => {
    const tab = await openPage(`${example.url}?loopback`)
    const sent = []
    for (const [form, message] of Object.entries({ caller: 'ping', callee: '<b>pong</b>' })) {
      await tab.fill(`#${form} input`, message)
      await tab.click(`#${form} button`)
      const log = [...sent, message].join('\n')
      sent.push(message)
      await expect.poll(() => tab.locator('pre').allTextContents()).toEqual([log, log])
    }
    expect(await tab.locator('output').allTextContents()).toEqual(['synced', 'synced'])
  })

  it('carries an edit far over the largest message and the send buffer, and then passes on a close', async () => {
    const tab = await openPage(library.url)
    const result = await tab.evaluate(async () => {
      const [near, far] = (await call({ loopbackOnly: true })).map((link) => {
        const ctx = createContext()
        const files = ctx.open('notes').doc.getMap('files')
        return { files, connection: handleConnector(ctx, 'notes', dataChannelConnector(link)) }
      })
      const bytes = Uint8Array.from({ length: 20_000_000 }, (_, index) => index % 251)
      near.files.set('large', bytes)
      const receipt = await near.connection.flush()
      const copy = far.files.get('large')
      near.connection.close()
      const { code } = await far.connection.closed
      return {
        receipt,
        length: copy.length,
        isIntact: copy.every((byte, index) => byte === bytes[index]),
        code,
      }
    })
    expect(result).toEqual({ receipt: 'received', length: 20_000_000, isIntact: true, code: 'disconnected' })
  })

  it('passes checkTransport', { timeout: 240_000 }, async () => {
    const tab = await openPage(library.url)
    const passed = await tab.evaluate(() =>
      checkTransport(async () => (await call({ loopbackOnly: true })).map(dataChannelConnector), {
        timeoutMs: 45_000,
      }),
    )
    expect(passed).not.toHaveLength(0)
  })

  it('closes a channel that never opened', async () => {
    const tab = await openPage(library.url)
    const link = await tab.evaluateHandle(() => {
      const link = new RTCPeerConnection().createDataChannel('unanswered')
      handleConnector(createContext(), 'notes', dataChannelConnector(link)).close()
      return link
    })
    await expect.poll(() => link.evaluate(({ readyState }) => readyState)).toMatch(/^clos/)
  })
})
