import { it } from 'vitest'
import { checkSeeds } from './mixed/seeds.js'

it('every promise holds where features meet', () => checkSeeds(0, 36))
