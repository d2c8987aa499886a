import { connect, type Socket } from 'node:net'
import { streamTransport, type TransportFactory } from 'ysync-connector'

/** The dialling end. The core calls it again, with growing delays, whenever the link fails. */
export function tcpDial(port: number, host = '127.0.0.1'): TransportFactory {
  const factory: TransportFactory = ({ maxMessageBytes }) =>
    streamTransport(connect({ port, host, noDelay: true }), { role: 'dialled', maxMessageBytes })
  return Object.assign(factory, { reconnect: true })
}

/** The accepting end, for one socket that a server has just been given. */
export function tcpAccept(socket: Socket): TransportFactory {
  return ({ maxMessageBytes }) => streamTransport(socket.setNoDelay(), { role: 'accepted', maxMessageBytes })
}
