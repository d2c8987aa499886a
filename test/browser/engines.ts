// Three browser engines behind one small interface: open a tab, run a function in it, close it.
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { describeInChromium, newProfile } from '../support/browser.js'
import { describeUnless } from '../support/describe-unless.js'
import { launchFirefox } from './firefox.js'
import { launchWebKit } from './webkit.js'

const onPath = (name: string) =>
  (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync)

const FIREFOX = process.env.FIREFOX || onPath('firefox-esr') || onPath('firefox')
const NO_FIREFOX =
  'Firefox is not on PATH. Get it with `apt-get install firefox-esr`, or set FIREFOX to its path.'
const NO_WEBKIT = 'WebKitGTK is missing. Get it with `apt-get install webkit2gtk-driver xvfb`.'

/** Tabs of one test share storage and channels. An uncaught error in one fails the test. */
function opener(newPage) {
  return async (url: string) => {
    const page = await newPage()
    await page.goto(url)
    let isOpen = true
    async function close() {
      if (!isOpen) return
      isOpen = false
      const errors = await page.evaluate(() => uncaught)
      await page.close()
      expect(errors).toEqual([])
    }
    onTestFinished(close)
    return { evaluate: (run, argument?) => page.evaluate(run, argument), close }
  }
}

/** Declares the same tests for each engine. `browse` gives a function that opens tabs. */
export function describeInEachEngine(
  tests: (browse: () => Promise<ReturnType<typeof opener>>, engine: string) => void,
) {
  describeInChromium('Chromium', () =>
    tests(async () => {
      const profile = await newProfile()
      return opener(() => profile.newPage())
    }, 'Chromium'),
  )

  for (const [name, missing, launch] of [
    ['Firefox', !FIREFOX && NO_FIREFOX, () => launchFirefox(FIREFOX)],
    ['WebKitGTK', !(onPath('WebKitWebDriver') && onPath('Xvfb')) && NO_WEBKIT, launchWebKit],
  ] as const) {
    describeUnless(missing, name, () => {
      let browser
      beforeAll(async () => void (browser = await launch()))
      afterAll(() => browser?.close())
      tests(async () => opener(browser.newPage), name)
    })
  }
}
