import { expect, onTestFinished, test, vi } from 'vitest'
import { multiplex, webSocketConnector } from 'ysync-connector'
import { acceptor, multiplexServer, pipeTo } from '../support/hocuspocus.js'
import { client, DOC, elapse, fakeTime, server, socketServer } from '../support/peers.js'

/** As in React Native: a signal with no reason and no `throwIfAborted`, and a URL that is only a string. */
function withFewFeatures() {
  vi.stubGlobal(
    'AbortController',
    class {
      signal = Object.assign(new EventTarget(), { aborted: false })
      abort() {
        if (this.signal.aborted) return
        this.signal.aborted = true
        this.signal.dispatchEvent(new Event('abort'))
      }
    },
  )
  vi.stubGlobal(
    'URL',
    class {
      constructor(url: string) {
        return Object.freeze({ href: `${url}/` })
      }
    },
  )
  onTestFinished(() => void vi.unstubAllGlobals())
}

test('the WebSocket client dials the right URL, and syncs', async () => {
  const [ann, hub, paths] = [client(), client(), []]
  const { url } = await socketServer((socket, request) => {
    paths.push(request.url)
    hub.connect(webSocketConnector(socket))
  })
  withFewFeatures()
  ann.type('a')
  await ann.connect(webSocketConnector(`${url.replace('ws', 'http')}/sync?v=1`), { token: 'k' }).flush()
  await ann.connect(webSocketConnector(() => `${url}/exact`)).flush()
  expect([hub.read(), paths]).toEqual(['a', [`/sync/${DOC}?v=1&token=k`, '/exact']])
})

test('multiplex syncs, and hangs up', async () => {
  const [ann, hub] = [client(), client()]
  const { url, wss } = await multiplexServer(hub)
  withFewFeatures()
  ann.type('a')
  const connection = ann.connect(multiplex(webSocketConnector(url)))
  await connection.flush()
  connection.close()
  await expect.poll(() => [hub.read(), wss.clients.size]).toEqual(['a', 0])
})

test('multiplex leaves a transport that has gone silent', async () => {
  fakeTime()
  withFewFeatures()
  const { accept } = acceptor(server())
  let dials = 0
  const shared = multiplex(pipeTo((transport) => dials++ && accept(transport)))
  const first = client({}, 'a').connect(shared)
  await elapse(10_000)
  const second = client({}, 'b').connect(shared)
  await elapse(40_000)
  expect([first.status, second.status, dials]).toEqual(['synced', 'synced', 2])
})
