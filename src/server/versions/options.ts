import { atLeast, checkNames } from '../../base/errors.js'

/** When versions are made, and how many are kept. */
export interface VersionOptions {
  /** How long after a change a version is made. Default 600,000. With `Infinity`, only you make them. */
  everyMs?: number | undefined
  /** How many versions without a name each document keeps. Default 50. */
  keep?: number | undefined
}

export type VersionSettings = Record<keyof VersionOptions, number>

export function resolveVersions(given: true | VersionOptions): VersionSettings {
  const options = given === true ? {} : given
  checkNames('option of versions', options, ['everyMs', 'keep'])
  return {
    everyMs: atLeast(1, 'versions.everyMs', options.everyMs ?? 600_000),
    keep: Math.floor(atLeast(1, 'versions.keep', options.keep ?? 50)),
  }
}
