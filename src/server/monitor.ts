import type { Context } from '../core/context.js'

/** How a server is doing. */
export interface Health {
  /** `'degraded'` while the store or the cluster fails. The server goes on serving its clients meanwhile. */
  status: 'ok' | 'degraded' | 'closing'
  /** Whether the latest read or write worked. */
  storage: 'ok' | 'failing' | 'none'
  /** Whether the other servers can be reached. */
  cluster: 'ok' | 'down' | 'none'
}

/** Counts what happens. No label holds anything that a client chose. */
export class Monitor {
  isStorageFailing = false
  /** By protocol. */
  readonly connected = new Tally()
  /** By error code or HTTP status. */
  readonly refused = new Tally()
  /** By error code. */
  readonly errors = new Tally()
  readonly #documents = new Set<string>()
  #changes = 0
  #changeBytes = 0
  #writes = 0

  constructor(ctx: Context) {
    ctx.on('load', ({ docId }) => {
      this.#documents.add(docId)
      this.isStorageFailing = false
    })
    ctx.on('unload', ({ docId }) => this.#documents.delete(docId))
    ctx.on('change', ({ update }) => {
      this.#changes++
      this.#changeBytes += update.length
    })
    ctx.on('stored', () => {
      this.#writes++
      this.isStorageFailing = false
    })
  }

  noteError(code: string, isOurs: boolean): void {
    this.errors.add(code)
    if (isOurs && (code === 'storage-failed' || code === 'storage-locked')) this.isStorageFailing = true
  }

  /** Prometheus's text format. */
  render(now: { sockets: number; connections: number; health: Health }): string {
    return [
      metric('healthy', 'Whether the health status is ok.', Number(now.health.status === 'ok')),
      metric('sockets', 'Open sockets and handed-over transports.', now.sockets),
      metric('connections', 'Open connections, one for each document of each socket.', now.connections),
      metric('documents', 'Loaded documents.', this.#documents.size),
      metric('connections_total', 'Connections granted.', this.connected.by('protocol')),
      metric('refusals_total', 'Upgrades, sockets and documents refused.', this.refused.by('reason')),
      metric('changes_total', 'Changes to documents.', this.#changes),
      metric('change_bytes_total', 'The size of those changes as Yjs updates.', this.#changeBytes),
      metric('writes_total', 'Groups of changes made durable.', this.#writes),
      metric('errors_total', 'Errors reported.', this.errors.by('code')),
    ].join('')
  }
}

type Sample = [labels: string, value: number]

class Tally {
  readonly #counts = new Map<string, number>()

  add(key: string): void {
    this.#counts.set(key, (this.#counts.get(key) ?? 0) + 1)
  }

  by(label: string): Sample[] {
    return [...this.#counts].map(([key, count]) => [`{${label}=${JSON.stringify(key)}}`, count])
  }
}

function metric(suffix: string, help: string, value: number | Sample[]): string {
  const name = `ysync_${suffix}`
  const samples: Sample[] = typeof value === 'number' ? [['', value]] : value
  const lines = samples.map(([labels, count]) => `${name}${labels} ${count}\n`)
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${lines.join('')}`
}
