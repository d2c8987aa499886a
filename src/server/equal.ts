/**
 * Whether two values have the same types and contents, as `isDeepStrictEqual` tells on Node. An identity
 * may hold dates and instances of classes, which lib0's comparison takes for different.
 */
export function isDeepEqual(a: unknown, b: unknown, above: readonly [object, object][] = []): boolean {
  if (Object.is(a, b)) return true
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return false
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false
  // In a cycle, this pair is being compared already.
  if (above.some(([left, right]) => left === a && right === b)) return true

  const isEqual = (left: unknown, right: unknown): boolean => isDeepEqual(left, right, [...above, [a, b]])
  if (a instanceof Map || a instanceof Set) return canPair([...a], [...(b as Iterable<unknown>)], isEqual)
  const keys = keysOf(a)
  return (
    isEqual(hiddenValueOf(a), hiddenValueOf(b)) &&
    keys.length === keysOf(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && isEqual(Reflect.get(a, key), Reflect.get(b, key)))
  )
}

const keysOf = (value: object): PropertyKey[] =>
  Reflect.ownKeys(value).filter((key) => Object.prototype.propertyIsEnumerable.call(value, key))

/** What a built-in object holds outside its enumerable properties. */
function hiddenValueOf(value: object): unknown {
  if (Array.isArray(value)) return value.length
  if (value instanceof Date) return value.getTime()
  if (value instanceof ArrayBuffer) return new Uint8Array(value)
  if (value instanceof RegExp || value instanceof URL || value instanceof Error) return String(value)
  return undefined
}

/** Whether each item has an equal on the other side, in any order. */
function canPair(items: unknown[], others: unknown[], isEqual: (a: unknown, b: unknown) => boolean): boolean {
  for (const item of items) {
    const index = others.findIndex((other) => isEqual(item, other))
    if (index < 0) return false
    others.splice(index, 1)
  }
  return !others.length
}
