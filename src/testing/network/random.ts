/** Numbers in [0, 1) that depend on nothing but the seed: a Weyl sequence through an integer hash. */
export function seededRandom(seed: number): () => number {
  let state = scramble(seed)
  return () => scramble((state = (state + 0x9e3779b9) | 0)) / 2 ** 32
}

function scramble(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b)
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35)
  return (value ^ (value >>> 16)) >>> 0
}

export const uint32 = (random: () => number): number => Math.floor(random() * 2 ** 32)
