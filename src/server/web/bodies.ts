import { pack } from '../../base/pack.js'
import type { Bytes } from '../../channel/transport.js'
import type { HttpAnswer } from '../http/endpoint.js'

/** Resolves with nothing if the body is too long, or is cut short. */
export async function readBody({ body }: Request, maxBytes: number): Promise<Uint8Array | undefined> {
  const reader = body?.getReader()
  if (!reader) return undefined
  const pieces: Uint8Array[] = []
  try {
    for (let piece, bytes = 0; !(piece = await reader.read()).done;) {
      if ((bytes += piece.value.length) > maxBytes) return await reader.cancel().then(() => undefined)
      pieces.push(piece.value)
    }
    return pack(pieces)
  } catch {
    return undefined
  }
}

export function toResponse({ status, headers, body }: HttpAnswer): Response {
  if (typeof body !== 'object' || body instanceof Uint8Array) {
    return new Response(body as string | Bytes | undefined, { status, headers })
  }
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const pieces = await body.receiveAll()
      // A copy, since a host may take over the memory of what it sends, and these may have to be sent again.
      if (pieces.length) controller.enqueue(pack(pieces))
      else controller.close()
    },
    cancel: () => body.close(),
  })
  return new Response(stream, { status, headers })
}
