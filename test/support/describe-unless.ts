import { describe, expect, it } from 'vitest'

/** Like `describe`, but where something is missing it skips and says so, and with CI=true it fails. */
export function describeUnless(missing: string | false, name: string, tests: () => void) {
  if (!missing) return describe(name, tests)
  if (process.env.CI === 'true') return it(name, () => expect.fail(missing))
  process.stderr.write(`Skipped "${name}": ${missing}\n`)
  return describe.skip(name, tests)
}
