import { equalityDeep } from 'lib0/function'
import { useMemo, useSyncExternalStore } from 'react'

/** Starts calling `onChange`, and returns a function that stops. */
type Watch<Source> = (source: Source, onChange: () => void) => () => void

/** A mutable source, as the immutable snapshots that React needs. */
interface Store<Value> {
  subscribe: (onChange: () => void) => () => void
  snapshot: (read: () => Value) => Value
}

function createStore<Source, Value>(source: Source | undefined, watch: Watch<Source>): Store<Value> {
  let value: Value
  /** The function that read `value`, until the source changes. */
  let reader: (() => Value) | undefined
  return {
    subscribe(onChange) {
      // The source may have changed since the render.
      reader = undefined
      if (!source) return () => undefined
      return watch(source, () => {
        reader = undefined
        onChange()
      })
    },
    snapshot(read) {
      if (read === reader) return value
      const next = read()
      if (!equalityDeep(value, next)) value = next
      reader = read
      return value
    },
  }
}

/** Gives what `read` returns, and renders again when a change of the source makes that differ in content. */
export function useSelection<Source, Value>(
  source: Source | undefined,
  watch: Watch<Source>,
  read: () => Value,
): Value {
  const store = useMemo(() => createStore<Source, Value>(source, watch), [source, watch])
  const snapshot = (): Value => store.snapshot(read)
  return useSyncExternalStore(store.subscribe, snapshot, snapshot)
}
