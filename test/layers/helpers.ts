import { vi } from 'vitest'
import { systemClock } from '../../src/base/clock.js'
import { createEnv } from '../../src/base/env.js'
import { DEFAULT_LIMITS } from '../../src/base/limits.js'
import { ByteContent } from '../../src/content/byte-content.js'
import type { RoomOptions } from '../../src/room/room.js'
import { ServingRoom } from '../../src/serving/room.js'

/** A room with no context around it. */
export function loneRoom(options: Partial<RoomOptions> = {}) {
  const host = {
    isReadOnly: false,
    firstContent: async () => undefined,
    onLoad: vi.fn(),
    onChange: vi.fn(),
    onStored: vi.fn(),
    onError: vi.fn(),
  }
  const room = new ServingRoom(
    {
      docId: 'notes',
      env: createEnv(DEFAULT_LIMITS, systemClock),
      gc: true,
      createContent: (given) => new ByteContent(given),
      ...options,
    },
    host,
  )
  return { room, host }
}
