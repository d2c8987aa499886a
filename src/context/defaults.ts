import { deflate } from '#host'
import type { Clock } from '../base/clock.js'
import { ByteContent } from '../content/byte-content.js'
import { Pacer } from '../room/pacer.js'
import type { Parts } from './parts.js'

/** Outside a browser any context may serve many peers, so it gets what makes that cheap. */
export const defaultParts = (clock: Clock): Parts => ({
  createContent: (host) => new ByteContent(host),
  pacer: new Pacer(clock),
  deflate,
})
