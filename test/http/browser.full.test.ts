import { expect, test } from 'vitest'
import { ours, sample } from '../server/helpers.js'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'
import { departures, httpServer } from './helpers.js'
import { proxy, type Rules } from './proxy.js'

describeInChromium('a page on another origin, behind a proxy that refuses upgrades', () => {
  const site = useSite('test/http/page')

  /** Ada is in the page. Bob has a WebSocket of his own. */
  async function office(rules: Partial<Rules> = {}, page = {}, options = {}) {
    // So long that nobody leaves by timing out.
    const limits = { timeoutMs: 600_000 }
    const base = await httpServer({ allowedOrigins: [new URL(site.url).origin], limits, ...options })
    const between = await proxy({ port: base.port, upgrades: 'refuse', ...rules })
    const bob = ours(base.url)
    const profile = await newProfile()
    // The browser itself logs each request that is cut or refused.
    await profile.removeAllListeners('console')
    await profile.addCookies([{ name: 'user', value: 'ada', url: between.url }])
    const tab = await openTab(profile, site.url)
    await tab.evaluate((options) => join(options), { url: between.url, ...page })

    async function exchange(words: string) {
      await tab.evaluate((words) => (ada.text.insert(ada.text.length, words), ada.connection.flush()), words)
      await expect.poll(() => bob.read().endsWith(words)).toBe(true)
      bob.type('!')
      await expect.poll(() => tab.evaluate(() => ada.text.length)).toBe(bob.text.length)
    }
    const count = (action: string) => between.seen.actions.filter((other) => other === action).length
    return { ...base, ...between, bob, tab, exchange, count, errors: () => tab.evaluate(() => ada.errors) }
  }

  test('streams where it can, with its cookies and no preflight', async () => {
    const cookies: unknown[] = []
    const authorize = ({ headers }) => (cookies.push(headers.cookie), 'write')
    const { exchange, count, errors } = await office({}, {}, { authorize })
    await expect.poll(() => exchange('a').then(() => count('stream'))).toBeGreaterThan(0)
    const polls = count('poll')
    await exchange('x'.repeat(1_000_000))
    expect([count('poll'), count('OPTIONS'), await errors()]).toEqual([polls, 0, []])
    expect(cookies).toContain('user=ada')
  })

  test('polls if the proxy buffers, also multiplexed and with headers of its own', async () => {
    const page = { isMultiplexed: true, headers: { 'X-Team': 'a' } }
    const { exchange, count, errors, tab } = await office({ buffers: true }, page)
    const isProbed = () => performance.getEntriesByType('resource').some(({ name }) => name.endsWith('probe'))
    await tab.waitForFunction(isProbed)
    for (const words of ['a', 'x'.repeat(1_000_000), 'b']) await exchange(words)
    expect([count('stream'), count('open'), await errors()]).toEqual([0, 1, []])
    expect(count('OPTIONS')).toBeGreaterThan(0)
  })

  test.each([false, true])('keeps its session if idle requests are cut (buffering: %s)', async (buffers) => {
    const { exchange, count, errors, bob, rules, seen } = await office({ buffers })
    await expect.poll(bob.names).toEqual(['ada'])
    const gone = departures(bob)
    rules.idleMs = 1500
    await exchange('before')
    await expect.poll(() => seen.cuts).toBeGreaterThan(3)
    await exchange('after')
    expect([count('open'), gone, await errors()]).toEqual([1, [], []])
  })

  test('returns to the WebSocket once the proxy lets it', async () => {
    const { exchange, count, errors, bob, rules, server } = await office({}, { retryMs: 50 })
    await exchange('over HTTP')
    const gone = departures(bob)
    rules.upgrades = 'pass'
    await expect.poll(() => exchange('.').then(() => count('close'))).toBe(1)
    await exchange('over a WebSocket')
    await expect.poll(() => sample(server.metrics(), 'sockets')).toBe(2)
    expect([gone, bob.names(), await errors()]).toEqual([[], ['ada'], []])
  })

  test('ends its session when the page is left', async () => {
    const { exchange, bob, tab, server } = await office()
    await exchange('hello')
    await tab.goto('about:blank')
    await expect.poll(() => [bob.names(), sample(server.metrics(), 'sockets')]).toEqual([[], 1])
  })

  test('gets no session if its origin is not allowed', async () => {
    const { errors, refusals, count } = await office({}, {}, { allowedOrigins: ['https://app.example'] })
    await expect.poll(errors).toContainEqual(expect.stringContaining('No transport works'))
    expect(refusals[0]).toMatchObject({ status: 403 })
    expect(count('send')).toBe(0)
  })
})
