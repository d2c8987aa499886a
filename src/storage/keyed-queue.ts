import { ignore } from '../base/promises.js'

/** Runs the tasks for each key one at a time, in the order in which they were asked for. */
export class KeyedQueue {
  private readonly latest = new Map<unknown, Promise<void>>()
  private barrier: Promise<void> = Promise.resolve()

  run<T>(key: unknown, task: () => Promise<T>): Promise<T> {
    const result = (this.latest.get(key) ?? this.barrier).then(task)
    const forget = (): void => {
      if (this.latest.get(key) === done) this.latest.delete(key)
    }
    const done = result.then(forget, forget)
    this.latest.set(key, done)
    return result
  }

  /** Runs after every earlier task and before every later one, whatever their keys. */
  runAlone(task: () => Promise<void>): Promise<void> {
    const result = Promise.all([this.barrier, ...this.latest.values()]).then(task)
    this.latest.clear()
    this.barrier = result.catch(ignore)
    return result
  }
}
