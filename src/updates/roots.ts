// An update does not say of what type a root is, so whoever wants JSON names the types.
import { describe } from '../base/errors.js'
import { OverBudget, spend } from './budget.js'
import { sizeOf, type EncodedUpdate } from './encoded.js'
import { replay } from './replay.js'

export const ROOT_TYPES = ['Array', 'Map', 'Text', 'XmlFragment', 'XmlElement'] as const

export type Root = [name: string, type: (typeof ROOT_TYPES)[number]]

export const findRootType = (text: string): Root[1] | undefined =>
  ROOT_TYPES.find((type) => type.toLowerCase() === text.trim().toLowerCase())

const withBigInts = (_: string, value: unknown): unknown =>
  typeof value === 'bigint' ? String(value) : value

/** Each root's content as JSON, or why there is none. */
export function rootsAsJson(update: EncodedUpdate, roots: readonly Root[]): string[] | { fault: string } {
  spend(sizeOf(update) / 8)
  try {
    const { doc, failures } = replay([update], true)
    if (failures.length) throw failures[0]
    return roots.map(([name, type]) => JSON.stringify(doc[`get${type}`](name).toJSON(), withBigInts))
  } catch (thrown) {
    if (thrown instanceof OverBudget) throw thrown
    return { fault: describe(thrown) }
  }
}
