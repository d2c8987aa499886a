// The least that a server on Node and `ws` can do for the crowd and join workloads. It reads no update,
// checks nothing and knows one room, so its cost is that of the sockets alone.
import { WebSocketServer } from 'ws'

const FLUSH_MS = 20
const ASK = Buffer.of(0, 0, 1, 0)

const server = new WebSocketServer({ host: process.env.HOST, port: Number(process.env.PORT) })
let answer = Buffer.of(0, 1, 2, 0, 0)
let waiting = []

function flush() {
  const packed = Buffer.concat(waiting)
  waiting = []
  for (const { _socket } of server.clients) _socket.write(packed)
}

server.on('connection', (socket) => {
  socket.on('message', (frame) => {
    const { length } = frame
    if (frame[0] === 0 && frame[1] === 0) {
      socket._socket.cork()
      if (!socket.isAsked) socket.send(ASK)
      socket.isAsked = true
      socket.send(answer)
      socket._socket.uncork()
    } else if (frame[0] === 0 && frame[1] === 1) {
      if (length > answer.length) answer = frame
    } else {
      if (!waiting.length) setTimeout(flush, FLUSH_MS)
      waiting.push(length < 126 ? Buffer.of(0x82, length) : Buffer.of(0x82, 126, length >> 8, length), frame)
    }
  })
})
