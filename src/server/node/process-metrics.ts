import { Histogram, metric } from '../monitor/prometheus.js'

const SAMPLE_MS = 100

/** Watches the process that a server runs in. */
export class ProcessMetrics {
  readonly #delays = new Histogram()
  #timer: NodeJS.Timeout | undefined

  /** Starts measuring how late a timer fires, which is how long a client's message would have waited. */
  start(): void {
    let sampledAt = performance.now()
    this.#timer ??= setInterval(() => {
      const now = performance.now()
      this.#delays.add(Math.max(0, now - sampledAt - SAMPLE_MS))
      sampledAt = now
    }, SAMPLE_MS).unref()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  render(): string {
    const { rss, heapUsed, external } = process.memoryUsage()
    return [
      this.#delays.render(
        'event_loop_delay_seconds',
        'How late the event loop was, sampled ten times a second.',
      ),
      metric('memory_bytes', "The process's memory.", [
        ['{kind="resident"}', rss],
        ['{kind="heap"}', heapUsed],
        ['{kind="external"}', external],
      ]),
    ].join('')
  }
}
