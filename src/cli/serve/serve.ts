import type { SyncError } from '../../base/errors.js'
import type { EventSubject } from '../../index.js'
import { createServer, type Address, type Server } from '../../server/index.js'
import type { Callbacks } from '../callbacks/callbacks.js'
import { loadHooks, type HooksModule } from './hooks-module.js'
import { explain, refusal, say, warn } from '../output.js'
import type { Settings } from '../settings.js'
import { whenToStop } from './stop.js'
import { nameOfStore, openStore } from '../store.js'

const MAX_REMEMBERED_ERRORS = 100
/** An outage fails every document in the same words, again and again. */
const REPEAT_AFTER_MS = 10_000

/** Serves until a signal comes. Gives whether all went well. */
export async function serve(settings: Settings, isRelay: boolean): Promise<boolean> {
  checkCombination(settings, isRelay)
  const { gc, redis, redisPrefix } = settings
  const hooks = settings.hooks === undefined ? {} : await loadHooks(settings.hooks)
  const { firstContent, setup, ...options } = hooks
  const cluster = redis && (await (await import('./cluster.js')).joinRedis(redis, redisPrefix))
  const store = settings.store && (await openStore(settings.store))
  try {
    const mode = isRelay ? 'relay' : undefined
    const server = createServer({
      ...options,
      hooks: { firstContent },
      storage: store?.storage,
      mode,
      gc,
      cluster,
    })
    server.on('error', errorLog())
    const callbacks = await startCallbacks(server, settings)
    let wentWell = false
    try {
      const stopping = whenToStop()
      await runSetup(server, setup)
      const address = await listen(server, settings)
      say(banner(address, settings, hooks, isRelay))
      wentWell = await stopping
    } finally {
      wentWell = (await close(server, callbacks)) && wentWell
    }
    if (wentWell) say(store ? 'Stopped, with every edit stored.' : 'Stopped.')
    return wentWell
  } finally {
    await store?.close()
  }
}

function checkCombination({ store, redis, callbackUrl }: Settings, isRelay: boolean): void {
  const needDocuments = { YPERSISTENCE: store, REDIS_URL: redis, CALLBACK_URL: callbackUrl }
  for (const [name, value] of Object.entries(needDocuments)) {
    if (isRelay && value) throw refusal(`A relay keeps no documents, which ${name} needs. Leave out one.`)
  }
  // Each would trust the others to have written their edits, and be left with a part of every document.
  if (redis && store?.kind === 'folder') {
    throw refusal(
      'Servers joined by REDIS_URL must share one store, and a folder cannot be shared. ' +
        'Set YPERSISTENCE to a postgres:// URL, or unset REDIS_URL.',
    )
  }
}

async function startCallbacks(server: Server, settings: Settings): Promise<Callbacks | undefined> {
  if (!settings.callbackUrl) return undefined
  const { Callbacks } = await import('../callbacks/callbacks.js')
  return new Callbacks(server.context, {
    url: settings.callbackUrl,
    objects: settings.callbackObjects,
    waitMs: settings.callbackWaitMs,
    maxWaitMs: settings.callbackMaxWaitMs,
    timeoutMs: settings.callbackTimeoutMs,
    secret: settings.callbackSecret,
  })
}

async function runSetup(server: Server, setup: HooksModule['setup']): Promise<void> {
  try {
    await setup?.(server)
  } catch (error) {
    throw refusal(`The setup hook threw: ${explain(error)}. Mend the hooks module.`)
  }
}

async function listen(server: Server, { host, port }: Settings): Promise<Address> {
  try {
    return await server.listen({ host, port })
  } catch (error) {
    throw refusal(`${explain(error)}. Set them with HOST and PORT, or --host and --port.`)
  }
}

/** The store comes first: a slow receiver of callbacks must not use up the time that a supervisor allows. */
async function close(server: Server, callbacks: Callbacks | undefined): Promise<boolean> {
  const isStored = await server.close().then(
    () => true,
    (error: unknown) => {
      warn(`Not every edit is stored. ${explain(error)}`)
      return false
    },
  )
  const areSent = (await callbacks?.close()) ?? true
  return isStored && areSent
}

function banner({ url }: Address, settings: Settings, hooks: HooksModule, isRelay: boolean): string {
  const { store, redis, callbackUrl, callbackSecret } = settings
  const lines = [`Listening on ${url}`]
  if (store) lines.push(`Documents are stored in ${nameOfStore(store)}.`)
  else if (isRelay) lines.push('Documents are not kept: this server only relays.')
  else lines.push('Documents are kept in memory and lost at exit. Set YPERSISTENCE to store them.')

  if (hooks.authorize) lines.push('Access is decided by the authorize hook.')
  else if (hooks.checks?.length) lines.push('Anyone who passes the checks may read and edit every document.')
  else lines.push('Anyone who can connect may read and edit every document. Limit that with --hooks.')

  if (redis) lines.push(`Other servers are reached through Redis at ${redis.where}.`)
  // The rest of a webhook's URL is often its secret.
  if (callbackUrl)
    lines.push(`Changes are posted to ${callbackUrl.origin}, ${callbackSecret ? '' : 'un'}signed.`)
  return lines.join('\n')
}

function errorLog(): (error: SyncError, source: Partial<EventSubject>) => void {
  const printedAt = new Map<string, number>()
  return ({ code, message }, { connection }) => {
    // The log is not for clients to fill. Their faults are counted in the metrics.
    if (connection && !connection.isCluster && code !== 'callback-failed') return
    // An outage fails every document at once, each with a message of its own.
    const kind = code === 'storage-failed' ? code : message
    if (performance.now() - (printedAt.get(kind) ?? -Infinity) < REPEAT_AFTER_MS) return
    if (printedAt.size >= MAX_REMEMBERED_ERRORS) printedAt.clear()
    printedAt.set(kind, performance.now())
    warn(`${code}: ${message}`)
  }
}
