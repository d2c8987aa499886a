import { getEventListeners } from 'node:events'
import { beforeEach, describe, expect, test, vi } from 'vitest'
import {
  handleConnector,
  type Connection,
  type ConnectionOptions,
  type TransportFactory,
} from 'ysync-connector'
import { lineTo } from '../support/line.js'
import { client, DOC, elapse, fakeTime, rawPeer, server, type RawPeer } from '../support/peers.js'

beforeEach(fakeTime)

const never = () => new Promise<never>(() => {})

/** The factory of a peer that has already done this. */
function after(act: (raw: RawPeer) => void) {
  const raw = rawPeer()
  act(raw)
  return raw.factory
}

describe('close()', () => {
  const states: Record<string, () => [TransportFactory, ConnectionOptions, Connection['status']]> = {
    dialling: () => [never, {}, 'connecting'],
    'waiting for a token': () => [rawPeer().factory, { token: never }, 'connecting'],
    syncing: () => [rawPeer().factory, {}, 'syncing'],
    synced: () => [after((raw) => raw.handshake()), {}, 'synced'],
    'backing off': () => [after((raw) => raw.close()), {}, 'offline'],
  }

  test.each(Object.keys(states))('twice while %s leaves no transport, timer or listener', async (state) => {
    const [factory, options, status] = states[state]!()
    const dial = vi.fn(factory)
    const { signal } = new AbortController()
    const { ctx, errors } = server()
    const connection = handleConnector(ctx, DOC, dial, { ...options, signal, reconnect: true })
    const onClose = vi.fn()
    connection.on('close', onClose)
    await elapse()
    expect(connection.status).toBe(status)

    connection.close()
    connection.close()
    await elapse()
    expect([connection.status, onClose.mock.calls.length, errors]).toEqual(['closed', 1, []])
    expect([vi.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []])
    for (const [request] of dial.mock.calls) expect(request.signal.aborted).toBe(true)
    for (const { value } of dial.mock.results) {
      if (value.localSender) expect(value.localSender.trySend(Uint8Array.of(0))).toBe(false)
    }
    await expect(connection.whenSynced()).rejects.toMatchObject({ code: 'closed' })
    await expect(connection.flush()).rejects.toMatchObject({ code: 'closed' })
  })

  test.each(['syncing', 'synced', 'offline', 'connecting'])(
    'from a listener, at %s, is final',
    async (at) => {
      const line = lineTo(server())
      const connection = client().connect(line.factory)
      const seen: string[] = []
      connection.on('status', (status) => {
        seen.push(status)
        if (status === at) connection.close()
      })
      await elapse()
      line.cut()
      await elapse(60_000)
      expect(seen.slice(-2)).toEqual([at, 'closed'])
      expect(line.requests).toHaveLength(1)
    },
  )

  test('happens when the signal aborts, and a signal that already has prevents the dial', async () => {
    const line = lineTo(server())
    const abort = new AbortController()
    const first = client().connect(line.factory, { signal: abort.signal })
    await elapse()
    abort.abort()
    const second = client().connect(line.factory, { signal: abort.signal })
    await elapse(1000)
    expect([first.status, second.status, line.requests.length]).toEqual(['closed', 'closed', 1])
  })

  test('still sends the edits made just before it', async () => {
    const [ann, bob] = [client(), client()]
    const connection = ann.connect(lineTo(bob).factory)
    await elapse()
    ann.type('last words')
    connection.close()
    await elapse()
    expect(bob.read()).toBe('last words')
  })
})

test('open, close and open again in one tick leaves one connection and one presence entry', async () => {
  const [hub, bob, { ctx }] = [server(), client(), server()]
  const line = lineTo(hub)
  bob.connect(lineTo(hub).factory)
  const mount = () => {
    const handle = ctx.open(DOC)
    handle.awareness.setLocalState({ name: 'ann' })
    return { handle, connection: handleConnector(ctx, DOC, line.factory) }
  }
  const first = mount()
  first.connection.close()
  first.handle.close()
  const { handle, connection } = mount()
  handle.doc.getText('body').insert(0, 'once')
  await elapse(1000)
  expect([connection.status, bob.read(), bob.names()]).toEqual(['synced', 'once', ['ann']])
  expect(line.accepted.filter(({ status }) => status !== 'closed')).toHaveLength(1)
})
