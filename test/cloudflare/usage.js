// What Cloudflare would bill each object for. It is kept outside the objects, so reading it wakes none.
const all = new Map()

export function usageOf(id) {
  const none = { wakes: 0, messages: 0, rowsWritten: 0, rowsRead: 0, authorized: 0, events: [] }
  if (!all.has(String(id))) all.set(String(id), none)
  return all.get(String(id))
}

/** The same class of objects, counted. */
export const counted = (Base) =>
  class extends Base {
    constructor(ctx, env) {
      const usage = usageOf(ctx.id)
      usage.wakes++
      const { sql } = ctx.storage
      const exec = sql.exec.bind(sql)
      sql.exec = (...query) => {
        const cursor = exec(...query)
        const rows = cursor.toArray()
        usage.rowsWritten += cursor.rowsWritten
        usage.rowsRead += cursor.rowsRead
        return rows
      }
      super(ctx, env)
      this.usage = usage
    }

    webSocketMessage(...event) {
      this.usage.messages++
      return super.webSocketMessage(...event)
    }
  }
