import { isBlob, isFrame, toBytes } from '../../channel/frames.js'
import { decode } from '../../protocol/codec.js'
import { asPlain, decodeAuth, decodeControl, splitName, type Control } from '../../protocol/hocuspocus.js'
import type { Message } from '../../protocol/messages.js'

const MAX_TEXT_LENGTH = 300

/** Puts the frames of one transport into words. It shows no token, and of a document's content only sizes. */
export class FrameDescriber {
  /** A peer may quote a token in a reason. */
  readonly #tokens = new Set<string>()
  /** Whether frames start with a document's name. Unset until the first frame has shown it. */
  #isNamed: boolean | undefined

  constructor(docId: string, token: string | undefined) {
    // Only a transport that was asked for no document can be a multiplexed one.
    if (docId) this.#isNamed = false
    this.#hide(token)
  }

  /** A line for each message in the frame. */
  describe(frame: unknown): string[] {
    if (!isFrame(frame)) return [`${typeof frame}, not binary`]
    if (isBlob(frame)) return [`Blob, ${frame.size} bytes`]
    const bytes = toBytes(frame)
    try {
      const lines = this.#messagesIn(bytes)
      return lines.length ? lines : [`unknown message, ${bytes.length} bytes`]
    } catch {
      return [`unreadable frame, ${bytes.length} bytes`]
    }
  }

  /** Someone else's text, on one line. */
  quote(text: string): string {
    for (const token of this.#tokens) text = text.split(token).join('<token>')
    return JSON.stringify(text.slice(0, MAX_TEXT_LENGTH))
  }

  #messagesIn(frame: Uint8Array): string[] {
    this.#isNamed ??= !isPlainOpening(frame)
    // A plain token, read as a name, would be shown.
    if (!this.#isNamed || decodeAuth(frame)) return decode(frame).map((message) => this.#inWords(message))
    const [name, payload] = splitName(frame)
    const control = decodeControl(payload)
    const messages = control ? [control] : decode(asPlain(payload))
    return messages.map((message) => `${JSON.stringify(name)} ${this.#inWords(message)}`)
  }

  #inWords(message: Message | Control): string {
    if (message.type === 'token') {
      this.#hide(message.token)
      return message.token ? 'token (hidden)' : 'token (none)'
    }
    const { type, ...fields } = message
    const parts = Object.entries(fields as Record<string, unknown>).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${this.#valueInWords(name, value)}`,
    )
    return [type, ...parts].join(' ')
  }

  #valueInWords(name: string, value: unknown): string {
    if (value instanceof Uint8Array) return `<${value.length} bytes>`
    if (typeof value === 'string')
      return name === 'payload' ? `<${value.length} characters>` : this.quote(value)
    if (Array.isArray(value)) return name === 'capabilities' ? this.quote(value.join()) : `${value.length}`
    return JSON.stringify(value)
  }

  #hide(token: string | undefined): void {
    if (token) this.#tokens.add(token).add(encodeURIComponent(token))
  }
}

function isPlainOpening(frame: Uint8Array): boolean {
  try {
    const type = decode(frame)[0]?.type
    return type === 'hello' || type === 'step1'
  } catch {
    return false
  }
}
