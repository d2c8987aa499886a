import { describe, SyncError } from '../../base/errors.js'
import { ignore } from '../../base/promises.js'
import type { End } from './end.js'
import { Fault, suggest } from './fault.js'
import { sleep, type Check, type Trial } from './trial.js'

const KIB = 1024
/** Around the places where a length prefix grows, or a stream cuts its reads. */
const SIZES = [0, 0, 20, 0, 130, 260, 0, 1500, 40, 17_000, 0, 66_000]
/** A send that waits this long for room counts as held back. */
const STALL_MS = 300

/** More than the buffers of any socket hold. */
const MAX_UNSENT_BYTES = 32 * 1024 * KIB
const LARGE_BYTES = 4096 * KIB

const WAIT_TO_SEND =
  'Return a promise from send that resolves when the medium has room or has acknowledged the frame'

const othersOf = (ends: End[], end: End): End[] => ends.filter((other) => other !== end)

const sendBurst = (end: End, count: number): Uint8Array[] =>
  Array.from({ length: count }, (_, index) => end.send(SIZES[index % SIZES.length] ?? 0).frame)

/** Everyone reads at once: a sender may be waiting for any of them. */
async function receiveAll(ends: End[], senders = ends): Promise<void> {
  await Promise.all(ends.map((end) => end.receiveFrom(othersOf(senders, end))))
}

async function closeOne(trial: Trial, position: 0 | 1): Promise<void> {
  const ends = await trial.open()
  const leaver = ends[position]
  const rest = othersOf(ends, leaver)
  sendBurst(leaver, 30)
  leaver.close()
  await receiveAll(rest, ends).catch(
    suggest('Send what is still queued, and let the medium deliver it, before you close it'),
  )
  if (leaver.isBroadcast) {
    for (const end of rest) sendBurst(end, 3)
    return receiveAll(rest, ends)
  }
  for (const { transport } of rest) {
    const ending = Promise.race([transport.remoteReceiver.closed, transport.localSender.closed])
    await trial
      .within("the other end's remoteReceiver did not close", ending)
      .catch(
        suggest('Close the medium in close(), and call end(), or close remoteSender, when the medium goes'),
      )
  }
}

/** Sends until the sender is held back (true), or the medium has closed or taken more than it may (false). */
async function flood(trial: Trial, sender: End, reader: End): Promise<boolean> {
  const state = { isOpen: true }
  void reader.transport.remoteReceiver.closed.then(() => (state.isOpen = false))
  for (let bytes = 0, pausedAt = 0; state.isOpen && bytes <= trial.maxUnreadBytes;) {
    const { frame, isTaken } = sender.send(32 * KIB)
    bytes += frame.length
    const outcome = await trial.within('', isTaken, STALL_MS).catch(() => 'stalled')
    if (outcome !== true) return outcome === 'stalled'
    if (bytes - pausedAt < 1024 * KIB) continue
    // The medium gets its turn, so that only the reader can be what holds the sender back.
    pausedAt = bytes
    await sleep(0)
  }
  return false
}

/** Sends ever larger frames, so that a failure can say how much the medium takes. */
async function growFrames(ends: End[]): Promise<void> {
  for (let bytes = 512; bytes <= LARGE_BYTES; bytes *= 2) {
    for (const end of ends) for (const size of [bytes, 0]) end.send(size)
    await receiveAll(ends).catch((problem: unknown) => {
      const remedy = `The medium seems to have a largest message: set maxFrameBytes: ${bytes / 2} on the transport`
      throw new Fault(`at ${bytes} bytes, ${describe(problem)}`, remedy)
    })
  }
}

/** No medium can get rid of much before the event loop turns, so by then a sound sender has had to wait. */
async function takesAllAtOnce(sender: End, maxBytes: number): Promise<boolean> {
  const state = { hasStopped: false }
  const { localSender } = sender.transport
  const stopped = Promise.race([sleep(0), localSender.closed]).then(() => (state.hasStopped = true))
  for (let bytes = 0; bytes < maxBytes && !state.hasStopped;) {
    bytes += sender.send(32 * KIB).frame.length
    await Promise.race([stopped, localSender.drained()])
  }
  return !state.hasStopped
}

/** Checks on raw frames. */
export const FRAME_CHECKS: Record<string, Check> = {
  async 'frames arrive whole, once and in order, both ways at once'(trial) {
    const ends = await trial.open()
    for (const end of ends) sendBurst(end, 500)
    await receiveAll(ends).catch(
      suggest(
        'Listen before the first frame can come, and set maxFrameBytes if the medium has a largest message',
      ),
    )
  },

  async 'a lone frame arrives without waiting for more'(trial) {
    const ends = await trial.open()
    for (const end of [...ends, ...ends]) {
      end.send(0)
      await receiveAll(ends).catch(suggest('Flush the medium after each frame'))
    }
  },

  'a large frame arrives whole, and the small one behind it stays behind': async (trial) =>
    growFrames(await trial.open()),

  async 'a frame is neither changed nor transferred, since other peers share it'(trial) {
    const ends = await trial.open()
    const frames = sendBurst(ends[0], SIZES.length)
    await receiveAll(ends)
    if (!frames.every((frame) => ends[0].hasSent(frame)))
      throw new Fault('a frame differs after it was sent', 'Copy it before you change or transfer it')
  },

  async 'a sender waits while the medium is busy'(trial) {
    const [sender] = await trial.open()
    const maxBytes = Math.min(MAX_UNSENT_BYTES, trial.maxUnreadBytes)
    if (sender.transport.fireAndForget || !(await takesAllAtOnce(sender, maxBytes))) return
    throw new Fault(
      `it took ${maxBytes} bytes without waiting once, so memory would grow on a slow link`,
      `${WAIT_TO_SEND}. If the medium cannot tell, set fireAndForget: true on the transport`,
    )
  },

  async 'a reader that stalls loses nothing, and does not make memory grow without bound'(trial) {
    const [sender, reader, ...idle] = await trial.open()
    for (const end of idle) end.close()
    // It may hear itself, and must not be the one that stalls.
    void (async () => {
      while ((await sender.transport.remoteReceiver.receiveAll()).length);
    })()
    if (await flood(trial, sender, reader)) return reader.receiveFrom([sender])

    const problem = `${trial.maxUnreadBytes} bytes went unread: the sender was not made to wait, and the reader did not close`
    const reason = await trial
      .within(problem, reader.transport.remoteReceiver.closed)
      .catch(suggest(`${WAIT_TO_SEND}, and wait for receive() or give the reader's channel a maxBytes`))
    if (reason instanceof SyncError && !reason.retryable) {
      throw new Fault(
        `it closed with an error that is not retryable: ${describe(reason)}`,
        'Close with the code buffer-overflow',
      )
    }
    await reader.receiveFrom([sender], { mayEnd: true })
  },

  'the first end closes: its last frames arrive, and the rest notice or carry on': (trial) =>
    closeOne(trial, 0),

  'the second end closes: its last frames arrive, and the rest notice or carry on': (trial) =>
    closeOne(trial, 1),

  async 'closing frees everything'(trial) {
    const ends = await trial.open()
    for (const end of ends) end.send(0)
    await receiveAll(ends)
    await trial.closeTransports()
    await trial.expectReleased()
  },

  async 'an attempt that is given up at once frees everything'(trial) {
    const opening = trial.factories.map((factory, id) => trial.openEnd(factory, id))
    const settled = Promise.allSettled(opening)
    await trial.closeTransports()
    // A factory that waits for the other end may never settle, and that is no fault.
    await trial.within('', settled, STALL_MS).catch(ignore)
    await trial.expectReleased()
  },

  async 'a broadcast medium that says `subdocs` keeps documents apart'(trial) {
    const ends = await trial.open()
    if (!ends[0].isBroadcast || !trial.factories[0]?.subdocs) return
    const strangers = await trial.open(`${trial.docId}-other`)
    strangers[0].send(100)
    await receiveAll(strangers)
    ends[0].send(0)
    await receiveAll(ends).catch((cause: unknown) => {
      throw new Fault(
        'after a frame for another document, ' + describe(cause),
        "Put the request's docId in the topic's name",
      )
    })
  },
}
