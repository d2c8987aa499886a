import { useCallback } from 'react'
import { useSelection } from './use-selection.js'

/** Any Yjs type: a `Y.Map`, `Y.Array`, `Y.Text` or `Y.XmlFragment`. */
export interface SharedType {
  /** Adds a listener for changes at any depth. */
  observeDeep(listener: () => void): void
  /** Removes it. */
  unobserveDeep(listener: () => void): void
  /** The content as plain data. */
  toJSON(): unknown
}

function watch(type: SharedType, onChange: () => void): () => void {
  type.observeDeep(onChange)
  return () => type.unobserveDeep(onChange)
}

/** A shared type's content as plain data, kept up to date. Gives `undefined` while there is no type. */
export function useValue<Type extends SharedType | undefined>(
  type: Type,
): ReturnType<NonNullable<Type>['toJSON']> | Extract<Type, undefined>
/** What `select` reads from a shared type. The component renders again only when that differs in content. */
export function useValue<Type extends SharedType | undefined, Value>(
  type: Type,
  select: (type: NonNullable<Type>) => Value,
): Value | Extract<Type, undefined>
export function useValue(type: SharedType | undefined, select?: (type: SharedType) => unknown): unknown {
  const read = useCallback(() => type && (select ? select(type) : type.toJSON()), [type, select])
  return useSelection(type, watch, read)
}
