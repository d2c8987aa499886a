import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { describeInChromium, newProfile, useSite } from '../support/browser.js'
import { mountServer, openEditor } from './editor-page.js'

function docWith(text: string) {
  const doc = new Y.Doc()
  doc.getText('body').insert(0, text)
  return doc
}

const ENDINGS = [
  { word: 'reset', first: 'new:', end: (server) => server.reset('welcome', docWith('new:')) },
  { word: 'deleted', first: '', end: (server) => server.context.delete('welcome') },
]

describeInChromium('two tabs of the editor, when their document is', () => {
  const site = useSite('examples/editor')

  describe.each(ENDINGS)('$word', ({ word, first, end }) => {
    const noticeOf = (text: string) => [expect.stringContaining(word), text]
    /** A tab may hear the new life from the other before it hears that its own is over. */
    const noticeWith = (text: string) => noticeOf(expect.stringContaining(text))

    async function start() {
      const storage = memoryStorage()
      const { server, storedText } = mountServer(site, { storage })
      const profile = await newProfile()
      const tabs = [await openEditor(profile, site.url), await openEditor(profile, site.url)]
      const [one, two] = tabs
      await one.type('OLD')
      await expect.poll(two.text).toBe('OLD')
      await expect.poll(storedText).toBe('OLD')
      /** What the server has taken since the ending. */
      const taken: string[] = []
      const note = ({ update }) => taken.push(Buffer.from(update).toString())

      async function endLife() {
        await end(server)
        server.on('change', note)
      }

      async function stopServer() {
        await server.close()
        return () => mountServer(site, { storage }).server.on('change', note)
      }

      async function typeInNewLife(tab, text: string) {
        await expect.poll(tab.status).toBe('Saved')
        await tab.type(text)
        await expect.poll(storedText).toContain(text)
        await expect.poll(tab.localStatus).toBe('Saved')
      }

      /** In the tabs, on the server, in the local store alone, and after a reload. */
      async function expectEverywhere(text: string) {
        for (const read of [one.text, two.text, storedText]) await expect.poll(read).toBe(text)
        for (const tab of tabs) await tab.setOffline(true)
        for (const tab of tabs) {
          await expect.poll(tab.localStatus).toBe('Saved')
          await tab.tab.reload()
          await expect.poll(tab.text).toBe(text)
        }
        for (const tab of tabs) {
          await tab.setOffline(false)
          await expect.poll(tab.status).toBe('Saved')
          expect([await tab.text(), await tab.notice()]).toEqual([text, undefined])
        }
        expect(await storedText()).toBe(text)
        expect(taken.join()).not.toMatch(/OLD|UNSENT/)
      }

      return { one, two, endLife, stopServer, typeInNewLife, expectEverywhere }
    }

    async function typeOffline(tab) {
      await tab.setOffline(true)
      await tab.type(' UNSENT')
      await expect.poll(tab.localStatus).toBe('Saved')
    }

    it('are both told, and go on together', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await endLife()
      for (const tab of [one, two]) await expect.poll(tab.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'one ')
      await expect.poll(two.text).toBe(`${first}one `)
      await typeInNewLife(two, 'two')
      await expectEverywhere(`${first}one two`)
    })

    it('keep what the first has typed since, when the second returns with unsent edits', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await typeOffline(two)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'sent ')
      // Once this tab is reloaded, only the local store has these words.
      await one.setOffline(true)
      await one.type('local')
      await expect.poll(one.localStatus).toBe('Saved')
      await one.tab.reload()

      await two.setOffline(false)
      await expect.poll(two.notice).toEqual(noticeOf('OLD UNSENT'))
      await expectEverywhere(`${first}sent local`)
    })

    it('take nothing from the second, which returns while the first listens', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await typeOffline(two)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'one')
      await two.setOffline(false)
      await expect.poll(two.notice).toEqual(noticeWith('OLD UNSENT'))
      await expectEverywhere(`${first}one`)
    })

    it('keep the lives apart while the server is down', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere, stopServer } = await start()
      await typeOffline(two)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'one ')
      const restart = await stopServer()
      await two.setOffline(false)
      await expect.poll(two.notice).toEqual(noticeWith('OLD UNSENT'))
      await expect.poll(two.text).toBe(`${first}one `)
      await two.type('two')
      await expect.poll(one.text).toBe(`${first}one two`)
      restart()
      await expectEverywhere(`${first}one two`)
    })

    it("take nothing of the second's first edit, though no record of the old life names its author", async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await two.setOffline(true)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await expect.poll(one.status).toBe('Saved')
      await two.tab.focus('.cm-content')
      await two.tab.keyboard.insertText('UNSENT ')
      await expect.poll(two.notice).toEqual(noticeWith('UNSENT '))
      await typeInNewLife(one, 'one')
      await two.setOffline(false)
      await expectEverywhere(`${first}one`)
    })

    it('tell the second, still offline, as soon as it writes to the store', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await typeOffline(two)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'one')
      await two.type('!')
      await expect.poll(two.notice).toEqual(noticeOf('OLD UNSENT!'))
      await expectEverywhere(`${first}one`)
    })

    it('show the new life to the second, when it is reloaded offline', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await typeOffline(two)
      await endLife()
      await expect.poll(one.notice).toEqual(noticeOf('OLD'))
      await typeInNewLife(one, 'one')
      await two.tab.reload()
      await expectEverywhere(`${first}one`)
    })

    it('offer the unsent edits from the store, when both were offline and reloaded', async () => {
      const { one, two, endLife, typeInNewLife, expectEverywhere } = await start()
      await one.setOffline(true)
      await typeOffline(two)
      await endLife()
      for (const tab of [one, two]) {
        await tab.tab.reload()
        await expect.poll(tab.text).toBe('OLD UNSENT')
      }
      await Promise.all([one, two].map((tab) => tab.setOffline(false)))
      for (const tab of [one, two]) await expect.poll(tab.notice).toEqual(noticeWith('OLD UNSENT'))
      await typeInNewLife(two, 'two')
      await expectEverywhere(`${first}two`)
    })
  })
})
