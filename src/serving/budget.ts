import type { KnownEntry, Path } from '../presence/path.js'

interface Share {
  /** Those who lately left count too, since they are remembered. */
  clientIds: Set<number>
  bytes: number
}

const socketBytes = new WeakMap<object, number>()

/** How much of a room's presence each path has reported. */
export class Budget {
  bytes = 0
  readonly shares = new Map<Path, Share>()

  bytesOfSocket(path: Path): number {
    return socketBytes.get(path.socket ?? path) ?? 0
  }

  /** Counts an entry in with 1, and out with -1. */
  count({ clientId, owner, bytes = 0 }: KnownEntry, sign: 1 | -1): void {
    this.bytes += sign * bytes
    if (!owner) return
    const share = this.shares.get(owner) ?? { clientIds: new Set(), bytes: 0 }
    share.bytes += sign * bytes
    share.clientIds[sign > 0 ? 'add' : 'delete'](clientId)
    if (share.clientIds.size) this.shares.set(owner, share)
    else this.shares.delete(owner)
    socketBytes.set(owner.socket ?? owner, this.bytesOfSocket(owner) + sign * bytes)
  }
}
