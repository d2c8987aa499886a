import type { Transport } from '../../channel/transport.js'
import type { LinkedRoom, LinkHost } from '../host.js'
import type { Link } from '../link.js'

/** Empty until `supportGroups` is called, so that an app with no broadcast medium downloads no link for one. */
export const groups: { Link?: new (host: LinkHost, room: LinkedRoom, transport: Transport) => Link } = {}
