import type { Parts } from './parts.js'

/** A browser does not download what only pays off on a server. */
export const defaultParts = (): Parts => ({})
