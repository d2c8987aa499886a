import type { Clock } from '../base/clock.js'
import { ByteContent } from '../content/byte-content.js'
import { Pacer } from '../room/pacer.js'
import type { Parts } from './parts.js'
import { ServingDocument } from './serving-document.js'

export { systemClock as defaultClock } from '../base/clock.js'

/** Outside a browser any context may serve many peers, so it gets what makes that cheap and safe. */
export const defaultParts = (clock: Clock): Parts => ({
  Document: ServingDocument,
  createContent: (host) => new ByteContent(host),
  pacer: new Pacer(clock),
})
