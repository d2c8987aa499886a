import { setTimeout } from 'node:timers/promises'
import { createServer, type Server } from '../../server/index.js'
import type { Callbacks } from '../callbacks/callbacks.js'
import { announce, log } from '../log.js'
import { explain, refusal } from '../output.js'
import type { Settings } from '../settings.js'
import { openStore } from '../store.js'
import { accessOptions } from './access.js'
import { describeSetup } from './banner.js'
import { logEvents, logHealth } from './events.js'
import { loadHooks, type HooksModule } from './hooks-module.js'
import { listen, listenForMetrics, tlsOptions } from './listen.js'
import { whenToStop } from './stop.js'
import { ThrottledLog } from './throttle.js'

/** Serves until a signal comes. Gives whether all went well. */
export async function serve(settings: Settings, isRelay: boolean): Promise<boolean> {
  checkCombination(settings, isRelay)
  const { gc, redis, redisPrefix } = settings
  const tls = tlsOptions(settings)
  const hooks = settings.hooks === undefined ? {} : await loadHooks(settings.hooks)
  const { firstContent, setup, ...options } = hooks
  const throttled = new ThrottledLog()
  const access = await accessOptions(settings, hooks, throttled)
  const cluster = redis && (await (await import('./cluster.js')).joinRedis(redis, redisPrefix))
  const format = settings.storeFormat && (Number(settings.storeFormat) as 1 | 2)
  const store = settings.store && (await openStore(settings.store, { format }))
  try {
    const server = createServer({
      ...options,
      ...access,
      limits: { ...hooks.limits, ...settings.limits },
      hooks: { firstContent },
      storage: store?.storage,
      mode: isRelay ? 'relay' : undefined,
      gc,
      http: settings.http,
      api: settings.api,
      versions: settings.versions && { everyMs: settings.versionsEveryMs, keep: settings.versionsKeep },
      cluster,
    })
    logEvents(server, throttled)
    const callbacks = await startCallbacks(server, settings)
    let wentWell = false
    try {
      const stopping = whenToStop()
      await runSetup(server, setup)
      const metricsUrl = await listenForMetrics(server, settings)
      const { url } = await listen(server, settings, tls)
      const lines = [`Listening on ${url}`, ...describeSetup(settings, hooks, isRelay)]
      announce(metricsUrl ? [...lines, `Metrics are at ${metricsUrl}`] : lines, { url })
      logHealth(server)
      wentWell = await stopping
    } finally {
      wentWell = (await close(server, callbacks, settings.stopTimeoutMs)) && wentWell
      throttled.close()
    }
    if (wentWell) announce([store ? 'Stopped, with every edit stored.' : 'Stopped.'])
    return wentWell
  } finally {
    await store?.close()
  }
}

function checkCombination(settings: Settings, isRelay: boolean): void {
  const { store, redis, callbackUrl, api, versions } = settings
  const needDocuments = {
    YPERSISTENCE: store,
    REDIS_URL: redis,
    CALLBACK_URL: callbackUrl,
    YSYNC_API: api,
    YSYNC_VERSIONS: versions,
  }
  for (const [name, value] of Object.entries(needDocuments)) {
    if (isRelay && value) throw refusal(`A relay keeps no documents, which ${name} needs. Leave out one.`)
  }
  if (versions && !store)
    throw refusal('Versions are kept in a store. Set YPERSISTENCE, or unset YSYNC_VERSIONS.')
  if (!versions && (settings.versionsEveryMs ?? settings.versionsKeep)) {
    throw refusal(
      'YSYNC_VERSIONS_EVERY and YSYNC_VERSIONS_KEEP need versions. Add --versions, or YSYNC_VERSIONS=true.',
    )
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

/** The store comes first: a slow receiver of callbacks must not use up the time that a supervisor allows. */
async function close(server: Server, callbacks: Callbacks | undefined, timeoutMs: number): Promise<boolean> {
  const isStored = await server.close({ timeoutMs }).then(
    () => true,
    (error: unknown) => {
      log('error', `Not every edit is stored. ${explain(error)}`)
      return false
    },
  )
  if (!callbacks) return isStored
  const areSent = await Promise.race([callbacks.close(), setTimeout(timeoutMs, undefined)])
  if (areSent === undefined)
    log('error', `Not every callback was sent in YSYNC_STOP_TIMEOUT (${timeoutMs} ms).`)
  return isStored && !!areSent
}
