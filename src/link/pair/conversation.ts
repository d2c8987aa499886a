import type { Env } from '../../base/env.js'
import type { SyncError } from '../../base/errors.js'
import type { Transport } from '../../channel/transport.js'
import type { Dialect } from '../../protocol/dialects/dialect.js'
import type { Capability, Message } from '../../protocol/messages.js'
import type { Member } from '../../room/member.js'
import type { LinkedRoom, LinkHost } from '../host.js'
import type { Outbox } from '../outbox.js'

/** A link with one peer, as its parts see it. */
export interface Conversation extends Member {
  readonly env: Env
  readonly host: LinkHost
  readonly room: LinkedRoom
  readonly transport: Transport
  readonly outbox: Outbox
  readonly dialect: Dialect
  readonly isOpen: boolean
  /** How many times longer than usual the peer may be silent. */
  readonly patience: number
  can(capability: Capability): boolean
  encode(message: Message): Uint8Array
  send(message: Message): void
  fail(error: SyncError): void
}
