import { atLeast, describe } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import { replayHint } from './engine.js'
import { createNetwork, type Network, type NetworkOptions } from './network.js'

/** Options of {@link simulate}. */
export interface SimulateOptions extends NetworkOptions {
  /** How many times to run the scenario, each on a new network with the next seed. Default 1. */
  runs?: number | undefined
}

/**
 * Runs a scenario on a new simulated network, and closes that afterwards. Whatever the scenario throws,
 * your test framework's assertions included, is thrown on with the seed that replays it.
 */
export async function simulate(
  scenario: (net: Network) => unknown,
  { runs = 1, seed, ...options }: SimulateOptions = {},
): Promise<void> {
  for (let left = atLeast(1, 'runs', runs); left > 0; left--) {
    const net = createNetwork({ ...options, seed })
    try {
      await scenario(net)
      await net.close()
    } catch (thrown) {
      await net.close().catch(ignore)
      throw withHint(thrown, replayHint(net.seed))
    }
    seed = (net.seed + 1) >>> 0
  }
}

/** Keeps the same error if it can, since test frameworks draw their diff from its properties. */
function withHint(thrown: unknown, hint: string): unknown {
  const before = describe(thrown)
  if (before.includes(hint)) return thrown
  const message = `${before}\n${hint}`
  const error = thrown as Partial<Error> | undefined
  const stack = error?.stack
  if (typeof stack !== 'string' || !Reflect.set(error as Error, 'message', message)) {
    return new Error(message, { cause: thrown })
  }
  // Some reporters print the stack alone, which has its own copy of the message.
  if (before)
    Reflect.set(
      error as Error,
      'stack',
      stack.replace(before, () => message),
    )
  return error
}
