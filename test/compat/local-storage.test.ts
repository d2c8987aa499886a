import { expect, it, onTestFinished, vi } from 'vitest'

it('syncs with a stock tab through localStorage where there is no BroadcastChannel', async () => {
  const listeners = new Set<(event: unknown) => void>()
  const written: [key: string, value: string][] = []
  vi.stubGlobal('window', {})
  vi.stubGlobal('BroadcastChannel', undefined)
  vi.stubGlobal('localStorage', { getItem: () => null, setItem: (key, value) => written.push([key, value]) })
  vi.stubGlobal('addEventListener', (type, listener) => type === 'storage' && listeners.add(listener))
  vi.stubGlobal('removeEventListener', (_, listener) => listeners.delete(listener))
  onTestFinished(() => void vi.unstubAllGlobals())
  // lib0 chooses its medium when it is loaded.
  const Y = await import('yjs')
  const stock = await import('y-websocket')
  const ours = await import('ysync-connector/y-websocket')

  // Each tab has a key of its own, so that only the storage events below can carry anything across.
  const tabs = [ours, stock].map(({ WebsocketProvider }, index) => {
    const options = { connect: false, WebSocketPolyfill: class {} as never }
    const provider = new WebsocketProvider('ws://127.0.0.1:1', `room-${index}`, new Y.Doc(), options)
    provider.doc.getMap().set(`from-${index}`, index)
    provider.connectBc()
    return provider
  })
  const carry = () => {
    for (const [key, newValue] of written.splice(0)) {
      const other = tabs.find(({ bcChannel }) => bcChannel !== key)
      for (const listener of listeners) listener({ key: other.bcChannel, newValue })
    }
    return tabs.map(({ doc }) => doc.getMap().toJSON())
  }
  await expect.poll(carry).toEqual(Array(2).fill({ 'from-0': 0, 'from-1': 1 }))
  tabs[0].doc.getMap().clear()
  await expect.poll(carry).toEqual([{}, {}])

  tabs[0].destroy()
  expect(listeners.size).toBe(1)
  tabs[1].destroy()
  for (const { doc } of tabs) doc.destroy()
})
