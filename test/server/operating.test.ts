import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { multiplex, webSocketConnector } from 'ysync-connector'
import type { RefusalEvent, ServerOptions } from 'ysync-connector/server'
import { altered, tempDir } from '../storage/helpers.js'
import { client, DOC } from '../support/peers.js'
import { bare, ours, PROTOCOLS, sample, started, statusOf, STEP_1, unstarted } from './helpers.js'

const LOOPBACK = { host: '127.0.0.1', port: 0 }

function certificate() {
  const dir = tempDir()
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test'
  execFileSync('openssl', `${request} -addext subjectAltName=IP:127.0.0.1`.split(' '), {
    cwd: dir,
    stdio: 'ignore',
  })
  return { cert: readFileSync(join(dir, 'cert')), key: readFileSync(join(dir, 'key')) }
}

async function offerH2c(url: string, options: https.RequestOptions = {}, body?: string) {
  const headers = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': 'AAMAAABk' }
  const request = (url.startsWith('https') ? https : http).request(url, { headers, ...options })
  const [response] = await once(request.end(body), 'response')
  return text(response)
}

describe('tls', () => {
  test('serves clients and health', async () => {
    const tls = certificate()
    const { server, read } = unstarted()
    const { url } = await server.listen({ ...LOOPBACK, tls })
    expect(url).toMatch(/^wss:/)
    const peer = client()
    peer.type('hello')
    await peer.connect(webSocketConnector(new WebSocket(`${url}/${DOC}`, { ca: tls.cert }))).flush()
    expect(await read()).toBe('hello')
    expect(await offerH2c(`${url.replace('ws', 'http')}/health`, { ca: tls.cert })).toContain('"ok"')
  })

  test.each([
    [() => ({}), 'needs cert and key'],
    [() => null, 'needs cert and key'],
    [() => ({ cert: 'cert.pem', key: 'key.pem' }), 'not as paths'],
    [() => ({ ...certificate(), key: certificate().key }), 'matching pair'],
  ])('that cannot work is refused, and nothing is served in the clear (%#)', async (tls, message) => {
    await expect(unstarted().server.listen({ ...LOOPBACK, tls: tls() as never })).rejects.toThrow(message)
  })
})

describe('an upgrade to another protocol', () => {
  async function mounted() {
    const host = http.createServer(async (request, response) =>
      response.end(`${request.url} ${await text(request)}`),
    )
    for (const path of ['/sync', '/other']) unstarted().server.mount(host, { path })
    await once(host.listen(LOOPBACK), 'listening')
    onTestFinished(() => host.close().closeAllConnections())
    return { host, url: `http://127.0.0.1:${host.address().port}` }
  }

  test('reaches the app’s routes, with its body', async () => {
    const { url } = await mounted()
    const body = 'é'.repeat(200_000)
    expect(await offerH2c(`${url}/api`)).toBe('/api ')
    expect(await offerH2c(`${url}/sync/x`, { method: 'POST' }, body)).toBe(`/sync/x ${body}`)
  })

  test('reaches the app’s own upgrade listener, also below our path', async () => {
    const { url, host } = await mounted()
    host.on('upgrade', (_, socket) => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nmine'))
    expect(await offerH2c(`${url}/sync/x`)).toBe('mine')
  })
})

describe('the refusal event', () => {
  async function watched(options: ServerOptions) {
    const base = await started(options)
    const events: RefusalEvent[] = []
    base.server.on('refusal', (event) => events.push(event))
    const expectOne = (code: string, words: string, rest = {}) =>
      expect
        .poll(() => events)
        .toMatchObject([{ docId: DOC, reason: { code, message: expect.stringContaining(words) }, ...rest }])
    return { ...base, events, expectOne }
  }

  test.each<[ServerOptions, number, string]>([
    [{ allowedOrigins: ['https://b.example'] }, 403, '"https://a.example" is not in allowedOrigins'],
    [{ checks: [() => 429] }, 429, 'HTTP 429'],
  ])('tells of a refused upgrade (%#)', async (options, status, words) => {
    const { url, expectOne, server } = await watched(options)
    await statusOf(`${url}/${DOC}`, { origin: 'https://a.example' })
    await expectOne('refused', words, { status })
    expect(sample(server.metrics(), `refusals_total{reason="http-${status}"}`)).toBe(1)
  })

  test('tells of maxSockets', async () => {
    const { url, expectOne } = await watched({ limits: { maxSockets: 1 } })
    await bare(url)
    await statusOf(`${url}/${DOC}`)
    await expectOne('limit-exceeded', 'maxSockets', { status: 503 })
  })

  test('tells of maxDocumentsPerSocket', async () => {
    const { url, expectOne } = await watched({ limits: { maxDocumentsPerSocket: 1 } })
    const shared = multiplex(webSocketConnector(url))
    await client({}, 'first').connect(shared).whenSynced()
    await client().connect(shared).closed
    await expectOne('limit-exceeded', 'maxDocumentsPerSocket')
  })

  test('tells of maxUnauthorizedBytes, once', async () => {
    const { url, expectOne } = await watched({ limits: { maxUnauthorizedBytes: 100 } })
    const peer = await bare(`${url}/${DOC}`)
    peer.socket.send(new Uint8Array(200_000))
    await peer.closed
    await expectOne('buffer-overflow', 'maxUnauthorizedBytes')
  })

  test('tells of a message over maxMessageBytes', async () => {
    const { url, expectOne, server } = await watched({ limits: { maxMessageBytes: 1000 } })
    const peer = await bare(`${url}/${DOC}`)
    peer.send(STEP_1)
    await once(server as never, 'connect')
    peer.socket.send(new Uint8Array(2000))
    await expectOne('limit-exceeded', '')
  })

  test('tells of a presence state over its limit', async () => {
    const { url, events } = await watched({ limits: { maxPresenceBytes: 100 } })
    ours(url, { reconnect: false }).awareness.setLocalState({ name: 'x'.repeat(200) })
    await expect.poll(() => events[0]).toMatchObject({ docId: DOC, reason: { code: 'limit-exceeded' } })
  })

  test('tells of an oversized first message', async () => {
    const { url, expectOne } = await watched({ limits: { maxMessageBytes: 1000 } })
    ;(await bare(`${url}/${DOC}`)).socket.send(new Uint8Array(2000))
    await expectOne('limit-exceeded', '')
  })

  describe.each(PROTOCOLS)('over the %s protocol', (protocol) => {
    test.each<[string, ServerOptions, string]>([
      ['read-only', { authorize: () => 'read' }, 'may only read'],
      ['document-too-large', { limits: { maxDocumentBytes: 1000 } }, 'maxDocumentBytes'],
    ])('tells of edits refused as %s', async (code, options, words) => {
      const { url, expectOne } = await watched(options)
      const peer = ours(url, { protocol })
      await peer.connection.whenSynced()
      peer.type('x'.repeat(2000))
      await expect(peer.connection.flush()).rejects.toMatchObject({ code })
      await expectOne(code, words)
    })

    test('tells of a denial', async () => {
      const { url, expectOne } = await watched({ authorize: () => 'deny' })
      await ours(url, { protocol }).connection.closed
      await expectOne('unauthorized', 'No access')
    })

    test('tells of a withdrawal, with the identity', async () => {
      const { url, expectOne, server } = await watched({
        authorize: () => ({ access: 'write', identity: 'ada' }),
      })
      await ours(url, { protocol }).connection.whenSynced()
      server.setAccess({ identity: 'ada' }, 'deny')
      await expectOne('unauthorized', 'No access', { identity: 'ada' })
    })
  })

  test('does not pass a client’s own reason for leaving as the server’s', async () => {
    const { url, events, server } = await watched({})
    const [first, second] = [await bare(`${url}/${DOC}`), await bare(`${url}/${DOC}`)]
    for (const peer of [first, second]) peer.send(STEP_1)
    await expect.poll(() => server.connections().length).toBe(2)
    first.send({ type: 'close', code: 'limit-exceeded', message: 'made up', retryable: false })
    second.socket.close(4403, 'unauthorized')
    await expect.poll(() => server.connections().length).toBe(0)
    expect(events).toEqual([])
  })
})

describe('with one document that cannot be written', () => {
  async function stuck(trouble: () => Promise<never>, limits = {}) {
    const control = { isStuck: false }
    const storage = altered((inner) => {
      const guard =
        (method) =>
        (docId, ...rest) =>
          control.isStuck && docId === DOC ? trouble() : inner[method](docId, ...rest)
      return { append: guard('append'), create: guard('create') }
    })
    const base = await started({ storage, limits })
    const peer = ours(base.url)
    await peer.connection.whenSynced()
    control.isStuck = true
    peer.type('x'.repeat(1000))
    await expect.poll(() => sample(base.server.metrics(), 'unsaved_bytes')).toBeGreaterThan(1000)
    return { ...base, peer, control }
  }
  const never = () => new Promise<never>(() => {})

  test('health stays degraded while others load and store, and metrics show the backlog', async () => {
    const { url, server, peer, control } = await stuck(() => Promise.reject(new Error('disk full')))
    const other = ours(url, { docId: 'other' })
    await expect.poll(() => server.health().status).toBe('degraded')
    other.type('fine')
    await other.connection.flush()
    expect([server.health().status, sample(server.metrics(), 'unsaved_documents')]).toEqual(['degraded', 1])

    control.isStuck = false
    await peer.connection.flush()
    const names = ['healthy', 'unsaved_bytes', 'time_to_stored_seconds_bucket{le="+Inf"}']
    expect(names.map((name) => sample(server.metrics(), name))).toEqual([1, 0, 2])
    expect(sample(server.metrics(), 'time_to_stored_seconds_sum')).toBeGreaterThan(0)
  })

  test('close gives up at its deadline, names the document, and frees the port', async () => {
    const { server, port } = await stuck(never, { timeoutMs: 600_000 })
    await expect(server.close({ timeoutMs: 50 })).rejects.toThrow(`"${DOC}"`)
    await started({}, port)
  })
})

test('metrics show a stalled event loop, and memory', async () => {
  const { server } = await started()
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300)
  await expect.poll(() => sample(server.metrics(), 'event_loop_delay_seconds_sum')).toBeGreaterThan(0.15)
  expect(sample(server.metrics(), 'memory_bytes{kind="resident"}')).toBeGreaterThan(10_000_000)
})
