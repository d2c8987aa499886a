import { it } from 'vitest'
import { checkSeeds } from './mixed/seeds.js'

// For a longer hunt: SEED=1000 RUNS=5000 npx vitest run test/testing/mixed.full
const [first, runs] = [Number(process.env.SEED ?? 36), Number(process.env.RUNS ?? 360)]
const BATCH = 60
const starts = Array.from({ length: Math.ceil(runs / BATCH) }, (_, index) => first + index * BATCH)

it.for(starts)('every promise holds where features meet, from seed %i', { timeout: 300_000 }, (seed) =>
  checkSeeds(seed, BATCH),
)
