// Playwright drives only its own build of WebKit, so this speaks plain WebDriver to the system's.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { vi } from 'vitest'
import { freePort } from '../support/free-port.js'

export async function launchWebKit() {
  // WebKitGTK has no headless mode. Xvfb picks a free display, and prints its number.
  const screen = spawn('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  const [display] = await once(screen.stdout, 'data')
  const port = await freePort()
  const driver = spawn('WebKitWebDriver', [`--port=${port}`, '--host=127.0.0.1'], {
    env: { ...process.env, DISPLAY: `:${Number(display)}`, WEBKIT_DISABLE_COMPOSITING_MODE: '1' },
    stdio: 'ignore',
  })
  const stop = () => [driver, screen].forEach((child) => child.kill())

  let session = ''
  async function send(method: string, path: string, body?: object) {
    const response = await fetch(`http://127.0.0.1:${port}${session}${path}`, {
      method,
      body: body && JSON.stringify(body),
    })
    const { value } = await response.json()
    if (!response.ok) throw new Error(`WebDriver: ${path}: ${value.error}: ${value.message}`)
    return value
  }

  let home: string
  try {
    await vi.waitFor(() => send('GET', '/status'), 20_000)
    const capabilities = { alwaysMatch: { timeouts: { script: 200_000 } } }
    session = `/session/${(await send('POST', '/session', { capabilities })).sessionId}`
    home = await send('GET', '/window')
  } catch (error) {
    stop()
    throw error
  }

  /** A session has one current window, so commands take turns. */
  let last: Promise<unknown> = Promise.resolve()
  function sendTo(handle: string, ...command: Parameters<typeof send>) {
    const result = last.then(() => send('POST', '/window', { handle })).then(() => send(...command))
    last = result.catch(() => {})
    return result
  }

  return {
    async newPage() {
      const { handle } = await sendTo(home, 'POST', '/window/new', { type: 'window' })
      return {
        goto: (url: string) => sendTo(handle, 'POST', '/url', { url }),
        evaluate: (run, argument = null) =>
          sendTo(handle, 'POST', '/execute/sync', {
            script: `return (${run})(arguments[0])`,
            args: [argument],
          }),
        close: () => sendTo(handle, 'DELETE', '/window'),
      }
    },
    close: () => send('DELETE', '').finally(stop),
  }
}
