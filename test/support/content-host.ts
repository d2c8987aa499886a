import { SyncError } from '../../src/base/errors.js'
import { ByteContent } from '../../src/content/byte-content.js'
import type { Change, Content, CreateContent } from '../../src/content/content.js'

/** Content on its own, with a record of what it tells its room. */
export function contentOf<Kind extends Content>(
  create: (...given: Parameters<CreateContent>) => Kind,
  gc = true,
) {
  const changes: Change[] = []
  const errors: SyncError[] = []
  const content = create({
    docId: 'doc',
    gc,
    origin: 'room',
    hasAudience: false,
    onChange: (change) => changes.push(change),
    onError: (error) => errors.push(error),
  })
  /** What it passes on as applying at once. A refusal gives only what came before it. */
  const admit = (updates: Uint8Array[]) => {
    changes.length = 0
    try {
      void content.apply(updates, {})
    } catch (error) {
      if (!(error instanceof SyncError)) throw error
    }
    return changes.filter(({ kind }) => kind !== 'waiting').map(({ update }) => update)
  }
  return { content, changes, errors, admit }
}

export function byteContent(updates: Uint8Array[] = [], gc = true) {
  const made = contentOf((host) => new ByteContent(host), gc)
  made.admit(updates)
  return made
}
