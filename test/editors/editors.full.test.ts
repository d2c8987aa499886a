import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'
import { expect, it, onTestFinished } from 'vitest'
import { createServer } from 'ysync-connector/server'
import { memoryStorage } from 'ysync-connector/storage'
import { describeInChromium, newProfile, openTab, useSite } from '../support/browser.js'
import { root } from '../support/packed.js'
import { blocks } from './manual.js'

/** Where each editor keeps its text, and how it draws another user's caret. */
const EDITORS = {
  Tiptap: { content: '.tiptap', caret: '.collaboration-carets__caret' },
  BlockNote: { content: '.bn-editor', caret: '.bn-collaboration-cursor__base' },
  Lexical: { content: '[data-lexical-editor]', caret: 'body > div:not(#editor) > span > span:not(:empty)' },
  CodeMirror: { content: '.cm-content', caret: '.cm-ySelectionCaret' },
  Monaco: { content: '.view-lines', caret: '.yRemoteSelectionHead' },
}

it("the page's code compiles against the editors' own types", () => {
  const config = JSON.parse(readFileSync(join(root, 'tsconfig.json'), 'utf8'))
  Object.assign(config.compilerOptions, { module: 'preserve', types: [] })
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const host = ts.createCompilerHost(options)
  host.readFile = (path) => blocks.get(path) ?? ts.sys.readFile(path)
  const program = ts.createProgram([...blocks.keys()], options, host)
  const problems = [...blocks.keys()].flatMap((path) =>
    program.getSemanticDiagnostics(program.getSourceFile(path)),
  )
  expect(blocks.size).toBeGreaterThan(Object.keys(EDITORS).length)
  expect(ts.formatDiagnostics(problems, host)).toBe('')
}, 180_000)

describeInChromium('the editors, as docs/editors.md sets them up', () => {
  const site = useSite('test/editors/pages')

  function startServer() {
    const server = createServer({
      storage: memoryStorage(),
      authorize: ({ token }) => ({ access: token === 'Reader' ? 'read' : 'write', identity: token }),
    })
    server.mount(site.httpServer, { path: '/sync' })
    onTestFinished(() => server.close())
    return server
  }

  async function visit(editor, name) {
    const { content, caret } = EDITORS[editor]
    const tab = await openTab(await newProfile(), `${site.url}?editor=${editor}&name=${name}`)
    const status = () => tab.textContent('output')
    await expect.poll(status).toBe(name === 'Reader' ? 'read-only' : 'saved')
    return {
      tab,
      status,
      async type(text) {
        await tab.click(content, { position: { x: 300, y: 8 } })
        await tab.keyboard.press('Control+End')
        await tab.keyboard.type(text)
      },
      text: () =>
        tab.locator(content).evaluate((element, caret) => {
          const copy = element.cloneNode(true) as Element
          for (const widget of copy.querySelectorAll(caret)) widget.remove()
          return copy.textContent.replaceAll('\u00a0', ' ')
        }, caret),
      carets: async () =>
        (await tab.locator(caret).allTextContents()).map((label) => label.replace(/\W/g, '')),
    }
  }

  it.each(Object.keys(EDITORS))('%s: two users, their carets, undo, and a reader', async (editor) => {
    const server = startServer()
    // y-monaco draws carets with no name, also of those who never clicked, and leaves undo to Monaco.
    const isMonaco = editor === 'Monaco'
    const [reader, one] = [await visit(editor, 'Reader'), await visit(editor, 'One')]
    await one.type('first')
    const two = await visit(editor, 'Two')
    await expect.poll(two.text).toBe('first')
    await two.type('+second')
    await expect.poll(one.text).toBe('first+second')
    await expect.poll(one.carets).toEqual(isMonaco ? ['', ''] : ['Two'])
    await expect.poll(two.carets).toEqual(isMonaco ? ['', ''] : ['One'])

    await expect.poll(reader.text).toBe('first+second')
    await reader.type('locked out')
    await one.type('+third')
    for (const { text } of [two, reader]) await expect.poll(text).toBe('first+second+third')

    if (!isMonaco) {
      for (let count = 0; count < 10; count++) await two.tab.keyboard.press('Control+z')
      for (const { text } of [one, two, reader]) await expect.poll(text).toBe('first+third')
    }
    expect(await reader.status()).toBe('read-only')

    server.setAccess({ identity: 'Reader' }, 'write')
    await expect.poll(reader.status).toBe('saved')
    await reader.type('+promoted')
    await expect.poll(one.text).toMatch(/third\+promoted$/)
    for (const { tab } of [two, reader]) await tab.close()
    await expect.poll(one.carets).toEqual([])
    await expect.poll(one.status).toBe('saved')
  })

  it('Lexical shows a document that was loaded before it mounted', async () => {
    startServer()
    const [one, two] = [await visit('Lexical', 'One'), await visit('Lexical', 'Two')]
    await one.type('before')
    await expect.poll(two.text).toBe('before')
    const old = await one.tab.$(EDITORS.Lexical.content)
    await one.tab.evaluate(() => remount())
    await old.waitForElementState('hidden')
    await expect.poll(one.text).toBe('before')
    await one.type('+after')
    await expect.poll(two.text).toBe('before+after')
    await expect.poll(two.carets).toEqual(['One'])
    expect(await one.carets()).toEqual([])
  })
})
