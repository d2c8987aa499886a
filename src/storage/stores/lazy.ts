/** A resource that is opened on first use, and again after a failure or after it is released. */
export class Lazy<T> {
  private opening: Promise<T> | undefined

  constructor(private readonly open: () => Promise<T>) {}

  get(): Promise<T> {
    return (this.opening ??= this.open().catch((error: unknown) => {
      this.opening = undefined
      throw error
    }))
  }

  /** Forgets the resource, and gives it to be closed if it was open. */
  async release(): Promise<T | undefined> {
    const { opening } = this
    this.opening = undefined
    return opening?.catch(() => undefined)
  }
}
