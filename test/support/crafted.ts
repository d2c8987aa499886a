import * as encoding from 'lib0/encoding'

/** The bytes of an update from its fields, for values that Yjs itself would never write. */
const crafted = (...fields: (number | string)[]) =>
  encoding.encode((encoder) => {
    for (const field of fields) {
      if (typeof field === 'string') encoding.writeVarString(encoder, field)
      else encoding.writeVarUint(encoder, field)
    }
  })

const [STRING, EMBED] = [4, 5]

/** One character in the text `other`. At a clock above 0, it waits. */
export const letterAt = (client: number, clock = 0) =>
  crafted(1, 1, client, clock, STRING, 1, 'other', 'a', 0)

/** An embed of arrays within arrays. */
export const nestedEmbed = (depth: number, clock = 0) =>
  crafted(1, 1, 9, clock, EMBED, 1, 'other', '['.repeat(depth) + ']'.repeat(depth), 0)

export const deletionAt = (client: number, clock: number) => crafted(0, 1, client, 1, clock, 1)

const [TYPE, KEYED, AFTER, MAP] = [7, 0x20, 0x80, 1]

/** A map whose key holds two letters, an item between them, and the map's deletion. Yjs throws as it collects it. */
export const TWO_LIVE_VALUES = Uint8Array.of(
  ...crafted(1, 3, 9, 0, TYPE, 1, 'other', MAP, STRING | KEYED, 0, 9, 0, 'key', 'ab'),
  AFTER | STRING,
  ...crafted(9, 1, 'c', 1, 9, 1, 0, 1),
)
