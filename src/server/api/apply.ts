import * as Y from 'yjs'
import { SyncError } from '../../base/errors.js'
import type { ServingRoom } from '../../serving/room.js'
import type { Member } from '../../room/member.js'
import { run } from '../../updates/pool/run.js'
import { edit, type Documents, type Precondition } from '../lives/documents.js'
import { HttpError } from './answers.js'
import { unlessNotFound } from './conditions.js'

/**
 * Applies all of an update or none of it. A socket's update may wait for those that it builds on, but a
 * request would then be told of a success that nobody can see.
 */
export async function applyUpdate(
  documents: Documents,
  docId: string,
  update: Uint8Array,
  identity: unknown,
  precondition?: Precondition,
): Promise<void> {
  const standsAlone = await appliesTo(new Map(), update)
  const apply = async (room: ServingRoom): Promise<boolean> => {
    if (!standsAlone && !(await appliesTo(Y.decodeStateVector(room.content.stateVector()), update))) {
      // What it lacks may have gone with an earlier life, which is the better answer.
      await room.past?.screen([update], { isPaced: true } as Member, room.content)
      return false
    }
    await edit(room, update, identity, precondition)
    return true
  }
  // Loading would give a document its first content, for an update that is bound to be refused.
  const mustExist = !standsAlone && documents.ctx.options.hooks?.firstContent
  const applied = mustExist
    ? documents.useExisting(docId, apply).catch(unlessNotFound)
    : documents.use(docId, apply)
  if (await applied) return
  const message = 'The update builds on edits that the document lacks; send those with it'
  throw new HttpError(409, 'invalid-update', message)
}

/** Whether nothing in an update would have to wait, given these clocks. It throws at a damaged one. */
async function appliesTo(clocks: Map<number, number>, bytes: Uint8Array): Promise<boolean> {
  const answer = await run('applies', { bytes }, clocks)
  if (typeof answer === 'boolean') return answer
  throw new SyncError('invalid-update', `The body is no Yjs update in the V1 encoding (${answer.fault})`)
}
