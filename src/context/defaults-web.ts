import type { Parts } from './parts.js'

export { timerClock as defaultClock } from '../base/clock.js'

/** A browser does not download what only pays off on a server. */
export const defaultParts = (): Parts => ({})
