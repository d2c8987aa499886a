import { applyAwarenessUpdate, Awareness } from 'y-protocols/awareness'
import * as Y from 'yjs'
import { channel, handleConnector } from 'ysync-connector'
import type { Connection, ConnectionOptions, Context, Receiver, Sender } from 'ysync-connector'
import type { Transport, TransportFactory, TransportRequest } from 'ysync-connector'
import { decode, encode, encodePresence } from '../../src/protocol/codec.js'
import type { Message } from '../../src/protocol/messages.js'
import type { Facts } from './peers.js'

type Way = 'up' | 'down'

/** A way to dial `accept` that a test can watch, slow down, make lossy and cut. `up` is towards it. */
export class Line {
  /** Every message that was sent, lost or not. */
  readonly log: Record<Way, Message[]> = { up: [], down: [] }
  readonly requests: TransportRequest[] = []
  /** While set, dials fail. */
  isDown = false
  /** Frames for which this is true vanish. */
  loses: (way: Way, message: Message) => boolean = () => false
  /** How long each frame occupies the line. */
  frameMs = 0
  #ends: Sender<Uint8Array>[] = []

  constructor(
    readonly accept: (transport: Transport, request: TransportRequest) => void,
    readonly facts: Facts = {},
  ) {}

  readonly factory: TransportFactory = Object.assign(
    (request: TransportRequest): Transport => {
      this.requests.push(request)
      if (this.isDown) throw new Error('the line is down')
      const [localSender, farReceiver] = this.#lay('up')
      const [farSender, remoteReceiver] = this.#lay('down')
      this.accept(
        { localSender: farSender, remoteReceiver: farReceiver, role: 'accepted', ...this.facts },
        request,
      )
      return { localSender, remoteReceiver, role: 'dialled', ...this.facts }
    },
    { reconnect: true },
  )

  /** Drops the link with no goodbye. */
  cut(): void {
    for (const end of this.#ends.splice(0)) end.close()
  }

  /** Forgets the log, and returns the messages that it held. */
  drain(): Message[] {
    return [...this.log.up.splice(0), ...this.log.down.splice(0)]
  }

  #lay(way: Way): [Sender<Uint8Array>, Receiver<Uint8Array>] {
    const [sender, inlet] = channel<Uint8Array>(100)
    const [outlet, receiver] = channel<Uint8Array>(100)
    const carry = async () => {
      for await (const frame of inlet) {
        if (frame.length > (this.facts.maxFrameBytes ?? Infinity)) throw new Error('the frame is too large')
        const [message] = decode(frame) as [Message]
        this.log[way].push(message)
        if (this.frameMs) await new Promise((resolve) => setTimeout(resolve, this.frameMs))
        // A sender learns that the far end has gone only from what comes back.
        if (!this.loses(way, message)) await outlet.send(frame)
      }
    }
    const stop = (error?: unknown) => [inlet, outlet].forEach((end) => end.close(error))
    carry().then(stop, stop)
    this.#ends.push(outlet)
    return [sender, receiver]
  }
}

/** A line to a ysync context. `accepted` holds the far end's connections, oldest first. */
export function lineTo(far: { ctx: Context }, options: ConnectionOptions = {}, facts: Facts = {}) {
  const accepted: Connection[] = []
  const line = new Line(
    (transport, { docId }) => accepted.push(handleConnector(far.ctx, docId, () => transport, options)),
    facts,
  )
  return Object.assign(line, { accepted })
}

/** A line to a peer that speaks as stock servers do, and knows no extension. */
export function lineToStock({ echoes = true, denies = false } = {}) {
  const doc = new Y.Doc()
  const awareness = new Awareness(doc)
  awareness.setLocalState(null)
  clearInterval(awareness._checkInterval)

  const serve = async ({ localSender, remoteReceiver }: Transport) => {
    const send = (message: Message) => void localSender.send(encode(message))
    const onUpdate = (update: Uint8Array, origin: unknown) => {
      if (echoes || origin !== localSender) send({ type: 'update', update })
    }
    doc.on('update', onUpdate)
    send({ type: 'step1', stateVector: Y.encodeStateVector(doc) })
    for await (const frame of remoteReceiver) {
      const [message] = decode(frame as Uint8Array) as [Message]
      if (message.type === 'step1') {
        send({ type: 'step2', update: Y.encodeStateAsUpdate(doc, message.stateVector) })
      } else if (message.type === 'step2' || message.type === 'update') {
        if (!denies) Y.applyUpdate(doc, message.update, localSender)
        else if (message.update.length > 2) send({ type: 'denied', reason: 'no' })
      } else if (message.type === 'presence') {
        applyAwarenessUpdate(awareness, encodePresence(message.entries), null)
      }
    }
    doc.off('update', onUpdate)
    localSender.close()
  }
  const line = new Line((transport) => void serve(transport))
  return Object.assign(line, { doc, awareness, read: () => doc.getText('body').toJSON() })
}
