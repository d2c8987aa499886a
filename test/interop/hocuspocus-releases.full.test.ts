import { expect, it } from 'vitest'
import { describeBothWays, DOC, peerOf } from '../releases/versions.js'

describeBothWays('the accepting end of a multiplexed medium', (accepting, dialling) => {
  it.each([512, Infinity])(
    'sends both first answers in chunks when maxFrameBytes is %d',
    async (maxFrameBytes) => {
      const [hub, ann] = [peerOf(accepting), peerOf(dialling)]
      for (const { doc } of [hub, ann]) doc.getText('text').insert(0, 'x'.repeat(200_000))
      const [near, far] = dialling.api.memoryPipe({ maxFrameBytes })
      const transport = far({ docId: '', signal: new AbortController().signal })
      accepting.api.acceptMultiplex(transport, ({ docId, factory }) => docId === DOC && hub.connect(factory))

      const chunked = new Set()
      const connection = ann.connect(dialling.api.multiplex(near), { token: 'k' })
      connection.on('progress', ({ direction }) => chunked.add(direction))
      await connection.flush()
      expect([hub, ann].map(({ doc }) => doc.getText('text').length)).toEqual([400_000, 400_000])
      expect([...chunked].sort()).toEqual(['receive', 'send'])
    },
  )
})
