import { execFileSync } from 'node:child_process'
import { createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import * as Y from 'yjs'
import { memoryStorage } from 'ysync-connector/storage'
import { Callbacks } from '../../src/cli/callbacks/callbacks.js'
import { post } from '../../src/cli/callbacks/post.js'
import { elapse, fakeTime, server } from '../support/peers.js'
import { editor, serving, tempDir } from './helpers.js'
import { receiver } from './receiver.js'

vi.mock('../../src/cli/callbacks/post.js')

const CALLBACK_OBJECTS = '{"body":"Text"}'
const NEVER_DUE = { CALLBACK_DEBOUNCE_WAIT: '3600000', CALLBACK_DEBOUNCE_MAXWAIT: '3600000' }

async function typed(words: string, env: Record<string, string>) {
  const cli = await serving({ env: { CALLBACK_OBJECTS, CALLBACK_DEBOUNCE_WAIT: '0', ...env } })
  const writer = await editor(cli.url)
  writer.type(words)
  await writer.connection.flush()
  return { cli, writer }
}

describe('callbacks of the command', () => {
  it("post y-websocket's body, keep the query, and are signed", async () => {
    const { url, requests } = await receiver()
    const cli = await serving({
      env: {
        CALLBACK_URL: `${url}/hook?key=a%20b`,
        CALLBACK_OBJECTS: '{"t":"Text","m":"Map","x":"XmlFragment","a":"Array"}',
        CALLBACK_DEBOUNCE_WAIT: '0',
        CALLBACK_SECRET: 'shh',
      },
    })
    const { doc } = await editor(cli.url, 'é 2')
    doc.transact(() => {
      doc.getText('t').insert(0, 'hï')
      doc.getMap('m').set('k', 1)
      doc.getXmlFragment('x').insert(0, [new Y.XmlElement('p')])
    })
    await expect.poll(() => requests.length).toBe(1)
    const [{ body, headers, url: target }] = requests
    expect(body).toBe(
      '{"room":"é 2","data":{"t":{"type":"Text","content":"hï"},"m":{"type":"Map","content":{"k":1}},' +
        '"x":{"type":"XmlFragment","content":"<p></p>"},"a":{"type":"Array","content":[]}}}',
    )
    const digest = createHmac('sha256', 'shh').update(`${headers['x-ysync-timestamp']}.${body}`).digest('hex')
    expect(headers).toMatchObject({
      'content-type': 'application/json',
      'x-ysync-signature': `sha256=${digest}`,
    })
    expect(target).toBe('/hook?key=a%20b')
    expect(cli.stdout()).not.toContain('key=')
  })

  it('go over HTTPS, and only to a server that is trusted', async () => {
    const [key, cert] = ['key', 'cert'].map((name) => join(tempDir(), name))
    const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1'
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' })
    const { url, contents } = await receiver([], { key: readFileSync(key), cert: readFileSync(cert) })
    const { cli } = await typed('untrusted', { CALLBACK_URL: url })
    await expect.poll(cli.stderr).toMatch(/self.signed certificate/)
    await typed('trusted', { CALLBACK_URL: url, NODE_EXTRA_CA_CERTS: cert })
    await expect.poll(contents).toEqual(['trusted'])
  })

  it('are tried again after a time-out and after a 503', async () => {
    const { url, contents } = await receiver([0, 503])
    const { cli } = await typed('x', { CALLBACK_URL: url, CALLBACK_TIMEOUT: '1000' })
    await expect.poll(contents).toEqual(['x', 'x', 'x'])
    expect(cli.stderr()).toMatch(/"notes" failed and will be tried again: no answer in 1000 ms/)
  })

  it.each(['memory', 'a folder'])('carry the last change at shutdown, from %s', async (store) => {
    const { url, contents } = await receiver([500])
    const YPERSISTENCE = store === 'memory' ? '' : tempDir()
    const { cli } = await typed('last', { CALLBACK_URL: url, YPERSISTENCE, ...NEVER_DUE })
    expect([(await cli.stop()).code, contents()]).toEqual([0, ['last', 'last']])
  })

  it('that cannot be delivered at shutdown are named, and the exit fails', async () => {
    const { url } = await receiver([500, 500, 500])
    const { cli } = await typed('last', { CALLBACK_URL: url, ...NEVER_DUE })
    expect(await cli.stop()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('"notes" is given up'),
    })
  })
})

describe('the schedule of callbacks', () => {
  function watched(answer = async () => 200, options = {}) {
    fakeTime()
    const sent: string[] = []
    const warnings = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
    onTestFinished(() => warnings.mockRestore())
    vi.mocked(post).mockImplementation((_, body) => {
      const { room, data } = JSON.parse(body)
      sent.push(`${room}:${data.body.content}`)
      return answer()
    })
    const { ctx } = server(options)
    const callbacks = new Callbacks(ctx, {
      objects: [['body', 'Text']],
      timeoutMs: 5000,
      waitMs: 2000,
      maxWaitMs: 10_000,
    })
    async function type(docId: string, words: string) {
      const handle = ctx.open(docId)
      await handle.whenLoaded()
      const body = handle.doc.getText('body')
      body.insert(body.length, words)
      handle.close()
    }
    return { ctx, callbacks, sent, type }
  }

  it('waits for quiet in each document, but no longer than the longest wait', async () => {
    const { sent, type } = watched()
    await type('quiet', 'q')
    for (let second = 0; second < 9; second++) await type('busy', 'b').then(() => elapse(1000))
    expect(sent).toEqual(['quiet:q'])
    await type('busy', 'b').then(() => elapse(1000))
    expect(sent).toEqual(['quiet:q', 'busy:bbbbbbbbbb'])
    await elapse(60_000)
    expect(sent).toHaveLength(2)
  })

  it('has the last change of a document that was unloaded, and loaded again', async () => {
    const { ctx, sent, type } = watched(undefined, { storage: memoryStorage() })
    for (const words of ['a', 'b']) {
      await type('notes', words).then(() => elapse(500))
      expect(ctx.documents.size).toBe(0)
    }
    await elapse(2000)
    expect(sent).toEqual(['notes:ab'])
  })

  it('sends a change made during a request after that request', async () => {
    const answers = []
    const { sent, type } = watched(() => new Promise((resolve) => answers.push(resolve)))
    await type('notes', 'a').then(() => elapse(2000))
    await type('notes', 'b').then(() => elapse(4000))
    expect(sent).toEqual(['notes:a'])
    answers[0](200)
    await elapse()
    expect(sent).toEqual(['notes:a', 'notes:ab'])
  })

  it('backs off, retries with the newest content, and gives up in the end', async () => {
    const { sent, type } = watched(async () => 429)
    await type('notes', 'a').then(() => elapse(2000))
    await type('notes', 'b').then(() => elapse(60_000))
    expect(new Set(sent.slice(1))).toEqual(new Set(['notes:ab']))
    expect(sent.length).toBeLessThan(11)
    await elapse(2 * 3600_000)
    expect(sent).toHaveLength(80)
  })

  it.each([302, 404])('does not repeat a request that got %i', async (status) => {
    const { sent, type } = watched(async () => status)
    await type('notes', 'a').then(() => elapse(60_000))
    expect(sent).toEqual(['notes:a'])
  })

  it('has at most 32 requests open, and at close does not wait on a dead receiver for each document', async () => {
    const { callbacks, sent, type } = watched(
      () => new Promise((_, reject) => setTimeout(reject, 5000, 'dead')),
    )
    for (let n = 0; n < 1000; n++) await type(`d${n}`, 'x')
    let outcome
    void callbacks.close().then((delivered) => (outcome = delivered))
    await elapse(1000)
    expect(sent).toHaveLength(32)
    await elapse(24_000)
    expect(outcome).toBe(false)
  })
})
