import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { beforeAll, expect, it } from 'vitest'
import { describeInChromium, newProfile } from '../support/browser.js'
import { openEditor, serveEditor } from './editor-page.js'

describeInChromium("the editor example's history", () => {
  let url
  beforeAll(async () => {
    const dataDir = await mkdtemp(join(tmpdir(), 'ysync-editor-'))
    const served = await serveEditor(dataDir)
    url = served.url
    return () => served.stop().then(() => rm(dataDir, { recursive: true }))
  }, 120_000)

  async function openUser(account: string, doc: string) {
    const origins = [{ origin: new URL(url).origin, localStorage: [{ name: 'account', value: account }] }]
    const profile = await newProfile({ locale: 'en-GB', storageState: { cookies: [], origins } })
    const user = await openEditor(profile, `${url}?${new URLSearchParams({ doc })}`)
    const { tab } = user
    await expect.poll(user.status).toBe('Saved')
    await tab.click('#history summary')
    return {
      ...user,
      press: (name: string) => tab.getByRole('button', { name }).click(),
      async save(name: string) {
        await tab.fill('#version-name', name)
        await tab.keyboard.press('Enter')
      },
      /** Each version's name, and its time and editors. */
      versions: () =>
        tab.$$eval('#versions button', (rows) =>
          rows.map((row) => [...row.children].map((part) => part.textContent)),
        ),
      preview: () => tab.textContent('#preview .cm-content'),
      problem: () => tab.textContent('#history-problem'),
    }
  }

  const version = (name: string, editors: string) => [
    name,
    expect.stringMatching(new RegExp(`^\\d+ \\w+ \\d{4}, \\d\\d:\\d\\d · ${editors}$`)),
  ]

  it('lets two users save, preview and restore, and shows who edited', async () => {
    const [ann, bob] = [await openUser('Ann', 'team/a b?'), await openUser('Bob Ø', 'team/a b?')]
    await ann.type('first')
    await ann.save('Draft')
    await expect.poll(bob.versions).toEqual([version('Draft', 'Ann')])
    await bob.type(' second')
    await expect.poll(ann.text).toBe('first second')
    await ann.type(' third')
    await expect.poll(bob.text).toBe('first second third')
    await bob.save('Final')
    await expect.poll(ann.versions).toEqual([version('Final', 'Bob Ø, Ann'), version('Draft', 'Ann')])

    await ann.press('Draft')
    expect(await ann.preview()).toBe('first')
    await ann.tab.click('#preview .cm-content')
    await ann.tab.keyboard.type('x')
    expect([await ann.preview(), await ann.text()]).toEqual(['first', 'first second third'])
    await ann.press('Close')

    await bob.type(' fourth')
    await bob.press('Draft')
    await bob.press('Restore')
    for (const { text } of [ann, bob]) await expect.poll(text).toBe('first')
    await expect.poll(async () => (await ann.versions())[0]).toEqual(version('Automatic', 'Bob Ø'))
    await ann.press('Automatic')
    await expect.poll(ann.preview).toBe('first second third fourth')
    await ann.press('Restore')
    for (const { text } of [ann, bob]) await expect.poll(text).toBe('first second third fourth')
  })

  it('shows names and versions as text', async () => {
    const markup = '<img src=x onerror=alert>'
    const user = await openUser(markup, 'markup')
    await user.type(markup)
    await user.save(markup)
    await expect.poll(user.versions).toEqual([version(markup, markup)])
    await user.tab.click('#versions button')
    expect(await user.preview()).toBe(markup)
    expect(await user.tab.locator('aside img, dialog img').count()).toBe(0)
  })

  it('says that it needs the server, and keeps the name that was typed', async () => {
    const user = await openUser('Ann', 'offline')
    await user.setOffline(true)
    await user.save('Later')
    await expect.poll(user.problem).toMatch(/needs the server/)
    expect(await user.tab.inputValue('#version-name')).toBe('Later')
  })

  it.each([
    ['Reset', 'reset', 'words'],
    ['Delete', 'deleted', ''],
  ])('"%s" tells both users, and the panel goes on in the new life', async (button, word, left) => {
    const [ann, bob] = [await openUser('Ann', word), await openUser('Bob', word)]
    await ann.type('words')
    await ann.save('Before')
    await expect.poll(bob.versions).toHaveLength(1)
    ann.tab.once('dialog', (dialog) => dialog.accept())
    await ann.press(`${button} document`)
    for (const user of [ann, bob]) {
      await expect.poll(user.notice).toEqual([expect.stringContaining(word), 'words'])
      await expect.poll(user.status).toBe('Saved')
      await expect.poll(user.text).toBe(left)
    }
    await bob.press('Dismiss')
    await bob.type('!')
    await bob.save('After')
    await expect.poll(ann.versions).toEqual([version('After', 'Bob')])
    expect([await bob.notice(), await ann.problem(), await ann.text()]).toEqual([undefined, '', `${left}!`])
  })
})
