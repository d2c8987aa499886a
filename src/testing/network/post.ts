import { decode } from '../../protocol/codec.js'
import type { Message, PresenceEntry } from '../../protocol/messages.js'

/** A frame as one end sent it. On a broadcast medium, several wires carry the same post. */
export interface Post {
  docId: string
  frame: Uint8Array
  type: string
  /** Upkeep that goes on for ever, and so does not keep the network from being quiet. */
  isHeartbeat: boolean
}

/** Returns a function that tells the heartbeats from the news among one end's frames. */
export function createSorter(docId: string): (frame: Uint8Array) => Post {
  const lastSent = new Map<number, PresenceEntry>()

  const isRenewal = (entry: PresenceEntry): boolean => {
    const last = lastSent.get(entry.clientId)
    lastSent.set(entry.clientId, entry)
    return entry.state === last?.state && entry.clock >= last.clock
  }
  const isHeartbeat = (message: Message | undefined): boolean =>
    message?.type === 'presence'
      ? message.entries.map(isRenewal).every(Boolean)
      : message?.type === 'check' || message?.type === 'ack'

  return (frame) => {
    const [message] = decode(frame)
    return { docId, frame, type: message?.type ?? 'unknown', isHeartbeat: isHeartbeat(message) }
  }
}
