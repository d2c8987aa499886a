/** A resource that is opened on first use, and again after a failure or after it is released. */
export class Lazy<T> {
  private opening: Promise<T> | undefined

  constructor(private readonly open: (signal: AbortSignal | undefined) => Promise<T>) {}

  /** The signal is for the opening, if this call is the one to start it. */
  get(signal?: AbortSignal): Promise<T> {
    if (this.opening) return this.opening
    const opening = this.open(signal).catch((error: unknown) => {
      if (this.opening === opening) this.opening = undefined
      throw error
    })
    return (this.opening = opening)
  }

  /** Forgets the resource, and gives it to be closed if it was open. */
  async release(): Promise<T | undefined> {
    const { opening } = this
    this.opening = undefined
    return opening?.catch(() => undefined)
  }
}
