import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'

/** The type of a sync message. */
export const messageSync = 0
/** The type of an awareness message. */
export const messageAwareness = 1
/** The type of an auth message. */
export const messageAuth = 2
/** The type of a request for all awareness states. */
export const messageQueryAwareness = 3

/** A provider, as its handlers see it. */
export interface HandlerHost {
  serverUrl: string
  roomname: string
  messageHandlers: Handler<never>[]
}

type Handler<Host = HandlerHost> = (
  encoder: encoding.Encoder,
  decoder: decoding.Decoder,
  provider: Host,
  emitSynced: boolean,
  type: number,
) => void

const PERMISSION_DENIED = 0

/** The decoders that reached a built-in handler, directly or through one that wraps it. */
const forCore = new WeakSet<decoding.Decoder>()

const leaveToCore: Handler = (_encoder, decoder) => void forCore.add(decoder)

const warnIfDenied: Handler = (_encoder, decoder, { serverUrl, roomname }) => {
  if (decoding.readVarUint(decoder) !== PERMISSION_DENIED) return
  // The query is left out, since it may hold a token.
  console.warn(`Permission denied to access ${serverUrl}/${roomname}.\n${decoding.readVarString(decoder)}`)
}

export const builtInHandlers = (): Handler[] => [leaveToCore, leaveToCore, warnIfDenied, leaveToCore]

/** Gives a frame to the provider's handler for its type. Returns whether the core should read it. */
export function runHandler(
  provider: HandlerHost,
  frame: Uint8Array,
  isFromServer: boolean,
  reply: (frame: Uint8Array) => void,
): boolean {
  const decoder = decoding.createDecoder(frame)
  const type = decoding.readVarUint(decoder)
  const handler = provider.messageHandlers[type]
  if (!handler || handler === leaveToCore) return !!handler
  const encoder = encoding.createEncoder()
  handler(encoder, decoder, provider as never, isFromServer, type)
  if (encoding.length(encoder) > 1) reply(encoding.toUint8Array(encoder))
  return forCore.has(decoder)
}
