/** The part of an ioredis 6 client that this library uses. */
export interface RedisLike {
  /** Makes another client for the same Redis. */
  duplicate(overrides: object): RedisLike
  /** `'ready'` while commands can be sent. */
  readonly status: string
  /** Adds a listener. */
  on(event: string, listener: (...args: never[]) => void): unknown
  /** Starts to hear a channel. */
  subscribe(channel: string): Promise<unknown>
  /** Stops hearing a channel. */
  unsubscribe(channel: string): Promise<unknown>
  /** Sends a message to all who hear a channel. */
  publish(channel: string, message: Buffer): Promise<unknown>
  /** Asks for a sign of life. */
  ping(): Promise<unknown>
  /** Describes the server, its role included. */
  info?(): Promise<unknown>
  /** Closes the connection for good. */
  disconnect(): void
}
