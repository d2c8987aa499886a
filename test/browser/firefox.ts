// Playwright needs commands that Firefox's ESR lacks, so this speaks plain WebDriver BiDi to it.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { WebSocket } from 'ws'

/** With no DNS and no proxy it talks to loopback only. */
const PREFERENCES = 'user_pref("network.dns.disabled", true);\nuser_pref("network.proxy.type", 0);\n'

export async function launchFirefox(executable: string) {
  const profile = await mkdtemp(join(tmpdir(), 'ysync-firefox-'))
  await writeFile(join(profile, 'user.js'), PREFERENCES)
  const child = spawn(
    executable,
    ['--headless', '--no-remote', '--profile', profile, '--remote-debugging-port=0'],
    {
      stdio: ['ignore', 'ignore', 'pipe'],
    },
  )
  const exited = once(child, 'exit')
  const url = await new Promise((resolve, reject) => {
    let log = ''
    child.stderr.on('data', (text) => {
      const found = /listening on (ws:\S+)\n/.exec((log += text))
      if (found) resolve(found[1])
    })
    void exited.then(() => reject(new Error(`Firefox did not start: ${log}`)))
  })

  const socket = new WebSocket(`${url}/session`)
  const waiting = new Map()
  let lastId = 0
  socket.on('message', (data) => {
    const reply = JSON.parse(String(data))
    waiting.get(reply.id)?.(reply)
  })
  async function send(method: string, params: object) {
    socket.send(JSON.stringify({ id: ++lastId, method, params }))
    const { error, message, result } = await new Promise((resolve) => waiting.set(lastId, resolve))
    if (error) throw new Error(`BiDi: ${method}: ${error}: ${message}`)
    return result
  }
  await once(socket, 'open')
  await send('session.new', { capabilities: {} })

  return {
    async newPage() {
      const { context } = await send('browsingContext.create', { type: 'tab' })
      return {
        goto: (url: string) => send('browsingContext.navigate', { context, url, wait: 'complete' }),
        async evaluate(run, argument = null) {
          const { result, exceptionDetails } = await send('script.evaluate', {
            expression: `(async () => JSON.stringify((await (${run})(${JSON.stringify(argument)})) ?? null))()`,
            target: { context },
            awaitPromise: true,
          })
          if (exceptionDetails) throw new Error(exceptionDetails.text)
          return JSON.parse(result.value)
        },
        close: () => send('browsingContext.close', { context }),
      }
    },
    async close() {
      await send('browser.close', {})
      await exited
      await rm(profile, { recursive: true, maxRetries: 5 })
    },
  }
}
