const SAMPLES = 64
const FNV_PRIME = 0x01000193

/**
 * Folds an update into a running digest, by which two peers learn whether every update arrived, in
 * order. It is there to notice lost frames, not changed bytes, so a large update is only sampled.
 */
export function foldDigest(digest: number, update: Uint8Array, samples = SAMPLES): number {
  const stride = Math.max(1, Math.ceil(update.length / samples))
  let hash = Math.imul(digest ^ update.length, FNV_PRIME)
  for (let at = 0; at < update.length; at += stride) hash = Math.imul(hash ^ (update[at] ?? 0), FNV_PRIME)
  return hash >>> 0
}
