import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { ours } from '../server/helpers.js'
import { root } from '../support/packed.js'

test('the Express example serves its users as their rights say, and ends on SIGTERM', async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/express/main.ts'], {
    cwd: root,
    env: { ...process.env, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  onTestFinished(() => void child.kill('SIGKILL'))
  const [url, address] = /ws:\/\/(\S+)\/sync/.exec(String(await once(child.stdout, 'data')))
  const call = (method: string, path: string, token = '') =>
    fetch(`http://${address}${path}`, { method, headers: { authorization: `Bearer ${token}` } })
  const login = async (user: string) => (await (await call('POST', `/login/${user}`)).json()).token
  const [adaToken, bobToken] = [await login('ada'), await login('bob')]

  const [ada, bob] = [ours(url, { token: adaToken }), ours(url, { token: bobToken })]
  ada.type('hello')
  await expect.poll(bob.read).toBe('hello')
  expect(bob.connection.access).toBe('read')
  expect(await ours(url, { token: 'made up' }).connection.closed).toMatchObject({ code: 'unauthorized' })
  expect(await (await call('GET', '/text/notes', bobToken)).text()).toBe('hello')
  expect((await call('GET', '/text/notes')).status).toBe(403)

  await call('POST', '/logout', bobToken)
  expect(await bob.connection.closed).toMatchObject({ code: 'unauthorized' })
  child.kill('SIGTERM')
  expect(await once(child, 'exit')).toEqual([0, null])
})
