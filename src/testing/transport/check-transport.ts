import { atLeast, describe, SyncError } from '../../base/errors.js'
import { isTransport } from '../../channel/source.js'
import { MAX_UNREAD_BYTES } from '../../channel/transport.js'
import { FRAME_CHECKS } from './frame-checks.js'
import { SYNC_CHECKS } from './sync-checks.js'
import { Trial, type Check, type TransportFixture } from './trial.js'

/** Options of {@link checkTransport}. */
export interface CheckTransportOptions {
  /** How long to wait for any one thing before failing the check. Default 10,000. */
  timeoutMs?: number
  /** By how many unread bytes the sender must be waiting, or the reader closed. Default 160 MiB. */
  maxUnreadBytes?: number
}

type Made = TransportFixture | TransportFixture['ends']

const CHECKS = Object.entries({ ...FRAME_CHECKS, ...SYNC_CHECKS })

/**
 * Checks that a transport keeps its contract, in any test framework or none: order, small and large
 * frames and documents, backpressure, closing from either side, and clean-up. Resolves with the names
 * of the checks, or rejects with an error that lists each broken promise and its likely remedy.
 *
 * @param create Called once for each check, for a fresh link's two ends, or for two or
 * more members of a broadcast medium.
 */
export async function checkTransport(
  create: () =>
    TransportFixture | TransportFixture['ends'] | Promise<TransportFixture | TransportFixture['ends']>,
  { timeoutMs = 10_000, maxUnreadBytes = MAX_UNREAD_BYTES * 1.25 }: CheckTransportOptions = {},
): Promise<string[]> {
  if (typeof create !== 'function') throw misuse()
  atLeast(1, 'timeoutMs', timeoutMs)
  atLeast(1, 'maxUnreadBytes', maxUnreadBytes)
  const problems: string[] = []
  let cause: unknown
  for (const [name, check] of CHECKS) {
    const trial = new Trial(toFixture(await create()), { timeoutMs, maxUnreadBytes })
    await run(check, trial).catch((error: unknown) => {
      problems.push(`- ${name}: ${describe(error)}`)
      cause ??= error
    })
  }
  if (!problems.length) return CHECKS.map(([name]) => name)
  const message = `The transport fails ${problems.length} of ${CHECKS.length} checks:\n${problems.join('\n')}`
  throw new SyncError('transport-failed', message, { retryable: false, cause })
}

function toFixture(made: Made | undefined): TransportFixture {
  const fixture = (Array.isArray(made) ? { ends: made } : made) as Partial<TransportFixture> | undefined
  const ends = Array.from(fixture?.ends ?? [])
  const isEnd = (end: unknown): boolean => typeof end === 'function' || isTransport(end)
  if (ends.length >= 2 && ends.every(isEnd)) return fixture as TransportFixture
  throw misuse()
}

const misuse = (): SyncError =>
  new SyncError(
    'invalid-argument',
    'checkTransport needs a function that makes two or more fresh factories or transports: () => [a, b], or () => ({ ends: [a, b] })',
  )

/** A clean-up that fails or hangs is a fault too, but must not hide the one that caused it. */
async function run(check: Check, trial: Trial): Promise<void> {
  const cleanUp = async (): Promise<void> => {
    await trial.closeTransports()
    await trial.fixture.close?.()
  }
  const failures: unknown[] = []
  await check(trial).catch((error: unknown) => failures.push(error))
  await trial
    .within("the fixture's close() did not finish", cleanUp())
    .catch((error: unknown) => failures.push(error))
  if (failures.length) throw failures[0]
}
