/** Prometheus's text format. */

type Sample = [suffixAndLabels: string, value: number]

const BUCKETS_MS = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, Infinity]

/** A gauge, or a counter if its name ends in `_total`. */
export function metric(name: string, help: string, value: number | Sample[]): string {
  const type = name.endsWith('_total') ? 'counter' : 'gauge'
  return render(name, help, type, typeof value === 'number' ? [['', value]] : value)
}

/** Counts by the value of one label. */
export class Tally {
  readonly #counts = new Map<string, number>()

  add(key: string): void {
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1)
  }

  by(label: string): Sample[] {
    return [...this.#counts].map(([key, count]) => [`{${label}=${JSON.stringify(key)}}`, count])
  }
}

/** Durations, taken in milliseconds and shown in seconds. */
export class Histogram {
  readonly #buckets = BUCKETS_MS.map((upToMs) => ({ upToMs, count: 0 }))
  #count = 0
  #sumMs = 0

  add(ms: number): void {
    this.#count++
    this.#sumMs += ms
    for (const bucket of this.#buckets) if (ms <= bucket.upToMs) bucket.count++
  }

  render(name: string, help: string): string {
    const buckets = this.#buckets.map(({ upToMs, count }): Sample => {
      return [`_bucket{le="${upToMs === Infinity ? '+Inf' : upToMs / 1000}"}`, count]
    })
    const sum = Math.round(this.#sumMs * 1000) / 1e6
    return render(name, help, 'histogram', [...buckets, ['_sum', sum], ['_count', this.#count]])
  }
}

function render(suffix: string, help: string, type: string, samples: Sample[]): string {
  const name = `ysync_${suffix}`
  const lines = samples.map(([labels, value]) => `${name}${labels} ${value}\n`)
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`
}
