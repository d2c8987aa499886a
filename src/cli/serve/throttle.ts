import { isLogged, log, type Fields, type Level } from '../log.js'

const WINDOW_MS = 10_000
const MAX_KINDS = 100

interface Window {
  timer: NodeJS.Timeout
  repeats: number
  latest?: [level: Level, message: string, fields: Fields]
}

/** Logs the first line of a kind at once. The repeats of the next ten seconds become one line, with a count. */
export class ThrottledLog {
  readonly #windows = new Map<string, Window>()

  write(givenKind: string, level: Level, message: string, fields: Fields = {}): void {
    if (!isLogged(level)) return
    const kind = this.#windows.has(givenKind) || this.#windows.size < MAX_KINDS ? givenKind : 'all others'
    const window = this.#windows.get(kind)
    if (window) {
      window.repeats++
      window.latest = [level, message, fields]
      return
    }
    log(level, message, fields)
    this.#open(kind)
  }

  /** Writes the counts that are still waiting. */
  close(): void {
    for (const kind of this.#windows.keys()) this.#end(kind)
  }

  #open(kind: string): void {
    const timer = setTimeout(() => this.#end(kind) && this.#open(kind), WINDOW_MS).unref()
    this.#windows.set(kind, { timer, repeats: 0 })
  }

  /** Gives whether there were repeats. */
  #end(kind: string): boolean {
    const { timer, repeats, latest } = this.#windows.get(kind) as Window
    clearTimeout(timer)
    this.#windows.delete(kind)
    if (latest) log(latest[0], latest[1], { ...latest[2], repeats })
    return !!latest
  }
}
