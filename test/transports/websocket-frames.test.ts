import { expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { webSocketConnector, type Transport } from 'ysync-connector'
import { socketServer } from '../support/peers.js'

// Each side of every length at which a WebSocket header changes its form.
test.each([[[0, 125, 126, 65_535]], [[65_536]], [[1, 65_536, 70_000, 126]], [[2_000_000, 1]]])(
  'an accepted socket delivers frames of %j bytes, written together, to every reader',
  async (lengths) => {
    const frames = lengths.map((length) => Buffer.alloc(length, `${length} `))
    const { url } = await socketServer((socket) => {
      const request = { docId: '', signal: new AbortController().signal }
      const { localSender } = webSocketConnector(socket)(request) as Transport
      for (const frame of frames) localSender.trySend(frame)
    })
    for (let reader = 0; reader < 2; reader++) {
      const received: Buffer[] = []
      const socket = new WebSocket(url).on('message', (data: Buffer) => received.push(data))
      onTestFinished(() => socket.terminate())
      await vi.waitFor(() => expect(received).toHaveLength(frames.length), 10_000)
      expect(received.map((data, index) => data.equals(frames[index]))).not.toContain(false)
    }
  },
)
