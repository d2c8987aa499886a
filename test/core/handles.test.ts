import { describe, expect, test } from 'vitest'
import { createContext, handleConnector, memoryPipe } from 'ysync-connector'
import { memoryStorage } from 'ysync-connector/storage'
import { controlled, storedText } from '../storage/helpers.js'
import { client, DOC, server } from '../support/peers.js'

test('every handle of a destroyed doc rejects, and a new one has what came before', async () => {
  const { ctx, handle, doc, type } = client({ storage: memoryStorage() })
  const second = ctx.open(DOC)
  type('kept')
  doc.destroy()
  for (const waiting of [handle.flush(), handle.whenLoaded(), second.flush()]) {
    await expect(waiting).rejects.toMatchObject({ code: 'closed' })
  }
  const fresh = ctx.open(DOC)
  await fresh.whenLoaded()
  expect(fresh.doc.getText('body').toJSON()).toBe('kept')
})

describe("a handle's flush", () => {
  test('rejects when its signal aborts, and the edit is stored even so', async () => {
    const { storage, control } = controlled('append')
    const { handle, type } = client({ storage })
    const abort = new AbortController()
    control.holding = true
    type('slow')
    const [impatient, patient] = [handle.flush({ signal: abort.signal }), handle.flush()]
    await expect.poll(() => control.held.length).toBe(1)
    abort.abort('enough')
    await expect(impatient).rejects.toBe('enough')
    control.release()
    await patient
    expect(await storedText(storage, DOC)).toBe('slow')
  })

  test('rejects with a signal that has already aborted', async () => {
    await expect(client().handle.flush({ signal: AbortSignal.abort('enough') })).rejects.toBe('enough')
  })
})

describe('a misspelt option is refused', () => {
  const refusal = (name: string) =>
    expect.objectContaining({ code: 'invalid-argument', message: expect.stringMatching(`"${name}"; use `) })

  test('by createContext', () => {
    expect(() => createContext({ store: memoryStorage() } as never)).toThrow(refusal('store'))
  })

  test('by handleConnector', () => {
    const connect = () => handleConnector(server().ctx, DOC, memoryPipe()[0], { access: 'read' } as never)
    expect(connect).toThrow(refusal('access'))
  })
})
