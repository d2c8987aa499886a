import { inspect } from 'node:util'
import { log } from '../log.js'

/** Under npm, one Ctrl-C arrives twice: from the terminal, and passed on. */
const SAME_SIGNAL_MS = 1000

/** Resolves when it is time to store everything and stop: with true if asked, and false after a crash. */
export function whenToStop(): Promise<boolean> {
  return new Promise((resolve) => {
    let askedAt: number | undefined
    const onSignal = (): void => {
      askedAt ??= performance.now()
      resolve(true)
      if (performance.now() - askedAt < SAME_SIGNAL_MS) return
      log(
        'error',
        'Stopped by a second signal. Edits not yet stored, and callbacks not yet sent, are lost here.',
      )
      process.exit(1)
    }
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
    // Nothing is left to wait for if a hook has closed the server itself.
    process.once('beforeExit', () => resolve(true))
    // Node's own report would print the error's fields, where drivers keep passwords, and store nothing.
    process.on('uncaughtException', (error: unknown) => {
      log(
        'error',
        `Stopping after an uncaught error: ${error instanceof Error ? String(error.stack) : inspect(error)}`,
      )
      resolve(false)
    })
  })
}
