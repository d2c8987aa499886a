import type { SyncError, SyncErrorCode } from '../../index.js'

/** The codes with which a server turns down what a client sent or asked for. */
const REFUSALS: readonly SyncErrorCode[] = [
  'access-expired',
  'buffer-overflow',
  'document-deleted',
  'document-reset',
  'document-too-large',
  'invalid-frame',
  'invalid-update',
  'limit-exceeded',
  'read-only',
  'refused',
  'unauthorized',
]

/** A client can close or refuse with any code, but not choose how the message starts. */
const CLIENTS_OWN = /^The (peer closed|peer refused|socket closed)/

/** Whether an error of a client's connection is this server's refusal. */
export const isRefusal = ({ code, message }: SyncError): boolean =>
  REFUSALS.includes(code) && !CLIENTS_OWN.test(message)
