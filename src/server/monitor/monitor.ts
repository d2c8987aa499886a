import type { Context, DocumentStorage } from '../../index.js'
import { Histogram, metric, Tally } from './prometheus.js'

/** How a server is doing. */
export interface Health {
  /** `'degraded'` while the store or the cluster fails. The server goes on serving its clients meanwhile. */
  status: 'ok' | 'degraded' | 'closing'
  /** `'failing'` while any write is failing or overdue, and from a failed read until the store next works. */
  storage: 'ok' | 'failing' | 'none'
  /** Whether the other servers can be reached. */
  cluster: 'ok' | 'down' | 'none'
}

/** Counts what happens. No label holds anything that a client chose. */
export class Monitor {
  /** Lets go of the storage, which may outlive the server. */
  readonly stop: (() => void) | undefined
  /** By protocol. */
  readonly connected = new Tally()
  /** By error code or HTTP status. */
  readonly refused = new Tally()
  /** By error code. */
  readonly errors = new Tally()
  readonly #documents = new Set<string>()
  readonly #storage: DocumentStorage | undefined
  readonly #timesToStored = new Histogram()
  #hasStoreFailed = false
  #changes = 0
  #changeBytes = 0
  #writes = 0

  constructor(ctx: Context, storage: DocumentStorage | undefined) {
    this.#storage = storage
    if (storage) this.stop = storage.observeWrites((ms) => this.#timesToStored.add(ms))
    ctx.on('load', ({ docId }) => {
      this.#documents.add(docId)
      this.#hasStoreFailed = false
    })
    ctx.on('unload', ({ docId }) => this.#documents.delete(docId))
    ctx.on('change', ({ update }) => {
      this.#changes++
      this.#changeBytes += update.length
    })
    ctx.on('stored', () => {
      this.#writes++
      this.#hasStoreFailed = false
    })
  }

  get storageHealth(): Health['storage'] {
    if (!this.#storage) return 'none'
    return this.#hasStoreFailed || this.#storage.status().isFailing ? 'failing' : 'ok'
  }

  noteError(code: string, isOurs: boolean): void {
    this.errors.add(code)
    if (isOurs && (code === 'storage-failed' || code === 'storage-locked')) this.#hasStoreFailed = true
  }

  /** Prometheus's text format. */
  render(now: { sockets: number; connections: number; health: Health }): string {
    const { unsavedBytes = 0, unsaved = [] } = this.#storage?.status() ?? {}
    return [
      metric('healthy', 'Whether the health status is ok.', Number(now.health.status === 'ok')),
      metric('sockets', 'Open sockets and handed-over transports.', now.sockets),
      metric('connections', 'Open connections, one for each document of each socket.', now.connections),
      metric('documents', 'Loaded documents.', this.#documents.size),
      metric('connections_total', 'Connections granted.', this.connected.by('protocol')),
      metric('refusals_total', 'Clients turned away, or stopped at a limit.', this.refused.by('reason')),
      metric('changes_total', 'Changes to documents.', this.#changes),
      metric('change_bytes_total', 'The size of those changes as Yjs updates.', this.#changeBytes),
      metric('writes_total', 'Groups of changes made durable.', this.#writes),
      metric('unsaved_bytes', 'The size of the changes that are not yet durable.', unsavedBytes),
      metric('unsaved_documents', 'Documents with such changes.', unsaved.length),
      this.#timesToStored.render(
        'time_to_stored_seconds',
        'How long a group of changes took to become durable.',
      ),
      metric('errors_total', 'Errors reported.', this.errors.by('code')),
    ].join('')
  }
}
