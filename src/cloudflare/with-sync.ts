import type { SyncServer } from '../server/server.js'
import type { ObjectSocket, ObjectState } from './platform.js'
import { ObjectServer, type SyncObjectOptions } from './server.js'

/** What {@link withSync} adds to a Durable Object. If you override a handler, call this one from it. */
export interface SyncObject<Identity = unknown> {
  /** The server: its events, `context`, `setAccess` and the rest. Each wake-up makes a new one. */
  readonly sync: SyncServer<Identity>
  /** Takes a WebSocket upgrade for the document that the URL's path names, or a request of the HTTP API. */
  fetch(request: Request): Promise<Response>
  /** Called by Cloudflare. */
  webSocketMessage(socket: ObjectSocket, message: ArrayBuffer | string): void | Promise<void>
  /** Called by Cloudflare. */
  webSocketClose(socket: ObjectSocket, code: number, reason: string, wasClean?: boolean): Promise<void>
  /** Called by Cloudflare. */
  webSocketError(socket: ObjectSocket, error?: unknown): Promise<void>
  /** Called by Cloudflare, when a client's access is about to expire. */
  alarm(): void | Promise<void>
}

/**
 * Makes a class of Durable Objects that sync documents, store them in SQLite, and hibernate while nobody edits.
 *
 * @param Base `DurableObject` from `cloudflare:workers`, or a class that extends it.
 * @param options The options, or a function that makes them from the object's `env` each time that it wakes.
 */
export function withSync<State extends ObjectState, Env, Instance extends object, Identity = unknown>(
  Base: abstract new (state: State, env: Env) => Instance,
  options: SyncObjectOptions<Identity> | ((env: Env) => SyncObjectOptions<Identity>) = {},
): new (state: State, env: Env) => SyncObject<Identity> & Instance {
  class Synced
    extends (Base as unknown as new (state: State, env: Env) => object)
    implements SyncObject<Identity>
  {
    readonly sync: ObjectServer<Identity>

    constructor(state: State, env: Env) {
      super(state, env)
      this.sync = new ObjectServer(state, typeof options === 'function' ? options(env) : options)
    }

    fetch(request: Request): Promise<Response> {
      return this.sync.answer(request)
    }

    webSocketMessage(socket: ObjectSocket, message: ArrayBuffer | string): void {
      this.sync.onMessage(socket, message)
    }

    webSocketClose(socket: ObjectSocket, code: number, reason: string): Promise<void> {
      return this.sync.onClose(socket, code, reason)
    }

    webSocketError(socket: ObjectSocket): Promise<void> {
      return this.sync.onClose(socket)
    }

    alarm(): void {
      this.sync.onAlarm()
    }
  }
  return Synced as unknown as new (state: State, env: Env) => SyncObject<Identity> & Instance
}
