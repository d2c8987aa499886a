import { expect, it } from 'vitest'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'

const shown = (tab) => async () => (await tab.locator('button, p').allTextContents()).join('; ')

describeInChromium('the React example under StrictMode', () => {
  const example = useSite('examples/react')

  it('shares votes between two tabs, and counts each tab once', async () => {
    const profile = await newProfile()
    const [one, two] = [await openTab(profile, example.url), await openTab(profile, example.url)]
    for (const tab of [one, two, one]) await tab.click('button')
    for (const tab of [one, two]) await expect.poll(shown(tab)).toBe('Votes: 3; saved, 2 here')
    await two.close()
    await expect.poll(shown(one)).toBe('Votes: 3; saved, 1 here')
  })
})
