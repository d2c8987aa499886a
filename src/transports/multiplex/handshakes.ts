// A Hocuspocus 4 server cuts a socket, with all its documents, once 100 of them wait to be authenticated,
// or 1,000 frames or 5 MiB wait for documents to load. These bounds keep a socket below all three.
const MAX_UNANSWERED = 64
const MAX_ABANDONED = 32
/** What one document may send before the server has answered it. */
export const EARLY_FRAMES = 8
export const EARLY_BYTES = 16 * 1024

/** The documents on one socket that the server has not answered yet. More wait for their turn. */
export class Handshakes {
  readonly #unanswered = new Set<string>()
  /** A frame that crosses a refusal or a close makes the server wait for that name as long as the socket lasts. */
  readonly #abandoned = new Set<string>()
  readonly #waiting = new Map<string, () => void>()
  #isLimited = true

  /** Whether the server may have no room left for new names. */
  get isWornOut(): boolean {
    return this.#isLimited && this.#abandoned.size >= MAX_ABANDONED
  }

  /** Resolves when the document may send its token. */
  begin(name: string): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.set(name, resolve)
      this.#admit()
    })
  }

  onAnswered(name: string): void {
    this.#abandoned.delete(name)
    this.forget(name)
  }

  onAbandoned(name: string): void {
    this.#abandoned.add(name)
  }

  /** Frees the document's place, or its turn. */
  forget(name: string): void {
    this.#waiting.get(name)?.()
    this.#waiting.delete(name)
    this.#unanswered.delete(name)
    this.#admit()
  }

  /** The server is a ysync one, which refuses a document too many by itself, and keeps the socket. */
  lift(): void {
    this.#isLimited = false
    this.#admit()
  }

  #admit(): void {
    for (const [name, resolve] of this.#waiting) {
      if (this.#isLimited && this.#unanswered.size >= MAX_UNANSWERED) return
      this.#waiting.delete(name)
      this.#unanswered.add(name)
      resolve()
    }
  }
}
