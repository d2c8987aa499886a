import type { Settings } from '../settings.js'
import { nameOfStore } from '../store.js'
import type { HooksModule } from './hooks-module.js'

/** What the settings have come to, for the operator to check at a glance. */
export function describeSetup(settings: Settings, hooks: HooksModule, isRelay: boolean): string[] {
  const { store, redis, callbackUrl, callbackSecret } = settings
  const lines: string[] = []
  if (store) lines.push(`Documents are stored in ${nameOfStore(store)}.`)
  else if (isRelay) lines.push('Documents are not kept: this server only relays.')
  else lines.push('Documents are kept in memory and lost at exit. Set YPERSISTENCE to store them.')

  lines.push(describeAccess(settings, hooks))
  if (settings.api) lines.push('The HTTP API is at /api/documents.')
  if (settings.versions) lines.push('Versions of each document are kept.')
  if (redis) lines.push(`Other servers are reached through Redis at ${redis.where}.`)
  // The rest of a webhook's URL is often its secret.
  if (callbackUrl) {
    lines.push(`Changes are posted to ${callbackUrl.origin}, ${callbackSecret ? '' : 'un'}signed.`)
  }
  return lines
}

function describeAccess({ jwtSecret, jwtSecretFile, jwksUrl }: Settings, hooks: HooksModule): string {
  if (jwksUrl) return `Access needs a token signed with a key from ${new URL(jwksUrl).origin}.`
  if (jwtSecret ?? jwtSecretFile) return 'Access needs a token signed with the shared secret.'
  if (hooks.authorize) return 'Access is decided by the authorize hook.'
  if (hooks.checks?.length) return 'Anyone who passes the checks may read and edit every document.'
  return 'Anyone who can connect may read and edit every document. Limit that with YSYNC_JWT_SECRET or --hooks.'
}
