// The parts of Cloudflare's runtime that are used here, so that this entry needs neither its types nor its modules.

/** The server's end of a WebSocket that outlasts its object's memory. */
export interface ObjectSocket {
  /** 1 while it is open. */
  readonly readyState: number
  /** Sends one binary message. */
  send(data: Uint8Array<ArrayBuffer>): void
  /** Starts or finishes the closing handshake. */
  close(code?: number, reason?: string): void
  /** Keeps a value with the socket. Throws if it is too large, or cannot be cloned. */
  serializeAttachment(value: unknown): void
  /** The value that was last kept. */
  deserializeAttachment(): unknown
}

/** The `ctx.storage` of a Durable Object that has SQLite. */
export interface ObjectStorage {
  /** The object's database. */
  readonly sql: {
    /** Runs a statement. */
    exec(query: string, ...values: unknown[]): Iterable<unknown>
  }
  /** Undoes the writes of `work` if it throws. */
  transactionSync<T>(work: () => T): T
  /** Resolves when the writes so far are durable. */
  sync(): Promise<void>
  /** When the object's one alarm is due, if it is set. */
  getAlarm(): Promise<number | null>
  /** Sets it. */
  setAlarm(time: number): Promise<void>
}

/** The `ctx` of a Durable Object. */
export interface ObjectState {
  /** What the object keeps. */
  readonly storage: ObjectStorage
  /** Holds back every event until `work` is done. */
  blockConcurrencyWhile<T>(work: () => Promise<T>): Promise<T>
  /** Takes a socket that lets the object hibernate. */
  acceptWebSocket(socket: ObjectSocket, tags?: string[]): void
  /** The sockets that were taken with this tag. */
  getWebSockets(tag?: string): ObjectSocket[]
  /** The tags that a socket was taken with. */
  getTags(socket: ObjectSocket): string[]
  /** Has the platform answer one text message itself. */
  setWebSocketAutoResponse(pair?: object): void
}

/** A binding to a class of Durable Objects, such as `env.DOCUMENTS`. */
export interface ObjectNamespace<Id = unknown> {
  /** The id of the one object that has this name. */
  idFromName(name: string): Id
  /** A way to call that object. */
  get(id: Id): {
    /** Passes it a request. */
    fetch(request: Request): Promise<Response>
  }
}

/** Globals that only Cloudflare's runtime has. */
export const runtime = globalThis as unknown as {
  WebSocketPair: new () => { 0: ObjectSocket; 1: ObjectSocket }
  WebSocketRequestResponsePair: new (request: string, response: string) => object
}
