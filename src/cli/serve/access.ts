import { createAuthorize } from '../../jwt/authorize.js'
import type { ServerOptions } from '../../server/index.js'
import { jwtOptions, loadJose } from '../jwt-settings.js'
import { refusal } from '../output.js'
import type { Settings } from '../settings.js'
import type { HooksModule } from './hooks-module.js'
import type { ThrottledLog } from './throttle.js'

type Access = Pick<ServerOptions, 'authorize' | 'allowedOrigins'>

/** Who may connect, from the settings and the hooks module. Neither silently overrules the other. */
export async function accessOptions(
  settings: Settings,
  hooks: HooksModule,
  throttled: ThrottledLog,
): Promise<Access> {
  if (settings.allowedOrigins && hooks.allowedOrigins) throw twice('YSYNC_ALLOWED_ORIGINS', 'allowedOrigins')
  const allowedOrigins = settings.allowedOrigins ?? hooks.allowedOrigins
  const jwt = jwtOptions(settings)
  if (!jwt) return { allowedOrigins, authorize: hooks.authorize }
  if (hooks.authorize) throw twice('A JWT setting', 'authorize')
  const authorize = createAuthorize(await loadJose(), {
    ...jwt,
    onRefusal: (reason, docId) => throttled.write(reason, 'warn', `Refused a token: ${reason}`, { docId }),
  })
  return { allowedOrigins, authorize }
}

const twice = (setting: string, hook: string): Error =>
  refusal(`${setting} is given, and the hooks module exports ${hook}. Leave out one.`)
