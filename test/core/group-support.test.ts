import { beforeEach, expect, test, vi } from 'vitest'

beforeEach(() => void vi.resetModules())

/** A context with a browser's parts, in a program that has made no transport yet. */
async function browser() {
  const api = await import('ysync-connector')
  const { Context } = await import('../../src/context/context.js')
  return { api, ctx: new Context({}, undefined, {}) }
}

const medium = () => ({ send() {}, broadcast: true })

test.each([
  [
    'channel',
    ({ channel }) => ({ localSender: channel(100)[0], remoteReceiver: channel(100)[1], broadcast: true }),
  ],
  ['messageTransport', (api) => api.messageTransport(medium)],
  ['textTransport', (api) => api.textTransport(medium)],
  ['streamTransport', (api) => api.streamTransport(new TransformStream(), { broadcast: true })],
  ['broadcastChannelConnector', (api) => api.broadcastChannelConnector()],
])('%s brings the link for a broadcast medium to a browser', async (_, make) => {
  const { api, ctx } = await browser()
  const connection = api.handleConnector(ctx, 'doc', make(api))
  await expect.poll(() => connection.status).toMatch(/^sync/)
  await ctx.close()
})

test('any other broadcast transport is refused there, with the remedy', async () => {
  const { api, ctx } = await browser()
  const [end] = api.memoryPipe()
  const connection = api.handleConnector(ctx, 'doc', async (request) => ({
    ...(await end(request)),
    broadcast: true,
  }))
  connection.on('error', () => {})
  expect(await connection.closed).toMatchObject({
    code: 'invalid-argument',
    message: expect.stringContaining('messageTransport()'),
  })
  await ctx.close()
})
