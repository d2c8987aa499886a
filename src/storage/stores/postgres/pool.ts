import { SyncError } from '../../../base/errors.js'
import { abortable, ignore } from '../../../base/promises.js'

/** What `postgresStorage` uses of both a `pg` pool and its clients. */
export interface PostgresQueryable {
  /** Runs SQL. */
  query(
    text: string,
    values?: unknown[],
  ): Promise<{
    /** The result. */
    rows: unknown[]
  }>
  /** Listens for a lost connection. */
  on(event: 'error', listener: () => void): unknown
  /** Stops listening. */
  off(event: 'error', listener: () => void): unknown
}

/** The part of a `pg` `Pool` that `postgresStorage` uses. */
export interface PostgresPool extends PostgresQueryable {
  /** Checks out a client for one transaction. */
  connect(): Promise<
    PostgresQueryable & {
      /** Gives the client back. */
      release(destroy?: boolean): void
    }
  >
}

/** Runs one statement, or several that take no values, and gives the rows. */
export type Query = <Row>(sql: string, ...values: unknown[]) => Promise<Row[]>

export function checkPool(pool: (Partial<PostgresPool> & { escapeLiteral?: unknown }) | undefined): void {
  const needed = 'postgresStorage needs a pool: new pg.Pool({ connectionString })'
  if (pool?.escapeLiteral) {
    throw new SyncError('invalid-argument', `${needed}. A single client cannot replace a lost connection.`)
  }
  if (!(['connect', 'on', 'off'] as const).every((name) => typeof pool?.[name] === 'function')) {
    throw new SyncError('invalid-argument', needed)
  }
}

/** Gives `work` a connection of its own. One on which anything fails or times out is ended, not reused. */
export async function withClient<T>(
  pool: PostgresPool,
  signal: AbortSignal | undefined,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  const connecting = pool.connect()
  const client = await abortable(connecting, signal).catch((error: unknown) => {
    connecting.then((late) => late.release(), ignore)
    throw error
  })
  // The pool stops listening to a client while it is checked out.
  client.on('error', ignore)
  let hasSucceeded = false
  try {
    const result = await work(
      async <Row>(sql: string, ...values: unknown[]) =>
        (await abortable(client.query(sql, values), signal)).rows as Row[],
    )
    hasSucceeded = true
    return result
  } finally {
    // Ending the connection rolls back, and works even when the connection is what failed.
    client.release(!hasSucceeded)
    client.off('error', ignore)
  }
}
