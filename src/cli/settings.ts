import { refusal } from './output.js'
import { GENERAL } from './settings/general.js'
import { OPERATION } from './settings/operation.js'
import { SECURITY } from './settings/security.js'
import type { Setting } from './settings/setting.js'
import { tidy } from './values.js'

/** Every setting has a variable and a flag. The flag wins. */
export const SETTINGS = { ...GENERAL, ...SECURITY, ...OPERATION }

type Table = typeof SETTINGS

export type Settings = {
  readonly [Name in keyof Table]:
    ReturnType<Table[Name]['parse']> | (Table[Name] extends { fallback: string } ? never : undefined)
}

export const ALL_SETTINGS: Setting<unknown>[] = Object.values(SETTINGS)

/** Each is parsed when it is read, so that a command is not stopped by a variable that it does not use. */
export function readSettings(flags: ReadonlyMap<string, string>, env: NodeJS.ProcessEnv): Settings {
  const settings = {}
  for (const [name, setting] of Object.entries(SETTINGS)) {
    const get = (): unknown => read(setting, flags, env, name in SECURITY)
    Object.defineProperty(settings, name, { enumerable: true, get })
  }
  return settings as Settings
}

function read(
  setting: Setting<unknown>,
  flags: ReadonlyMap<string, string>,
  env: NodeJS.ProcessEnv,
  isSecurity: boolean,
): unknown {
  const { flag, variable, fallback, isExact } = setting
  const name = flags.has(flag) ? `--${flag}` : variable
  const given = flags.get(flag) ?? env[variable]
  if (given?.includes('\uFFFD')) {
    throw refusal(`${name} is not valid UTF-8. Save the file that sets it as UTF-8.`)
  }
  if (given && tidy(given)) return setting.parse(isExact ? given : tidy(given), name)
  // Most likely it was filled from a shell variable that was never set, and would turn something off.
  if (flags.has(flag) || (isSecurity && given !== undefined)) {
    throw refusal(`${name} is empty. Give it a value or leave it out.`)
  }
  return fallback && setting.parse(fallback, name)
}
