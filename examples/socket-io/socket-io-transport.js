import { messageTransport } from 'ysync-connector'

/** For a client's socket or a server's. Each frame is acknowledged once there is room for the next. */
export const socketIoTransport = (socket) =>
  messageTransport((receive, end) => {
    socket.on('yjs', (frame, ack) => receive(frame).then(() => typeof ack === 'function' && ack()))
    socket.on('disconnect', end).on('connect_error', end)
    return {
      send: (frame) => socket.emitWithAck('yjs', frame),
      close: () => socket.disconnect(true),
      maxFrameBytes: 512 * 1024, // Below maxHttpBufferSize, also as the Base64 of long polling.
    }
  })
