/** These servers are not on npm. Each script here does what that server's source says it does. */
import { describe, expect, it } from 'vitest'
import * as Y from 'yjs'
import { handleConnector, multiplex, type Transport } from 'ysync-connector'
import { decode, encode } from '../../src/protocol/codec.js'
import { splitName } from '../../src/protocol/hocuspocus.js'
import type { Message } from '../../src/protocol/messages.js'
import { named, pipeTo } from '../support/hocuspocus.js'
import { client, DOC, elapse, fakeTime, rawPeer, server, updateOf, watch } from '../support/peers.js'

const step1 = (doc: Y.Doc): Message => ({ type: 'step1', stateVector: Y.encodeStateVector(doc) })
const step2 = (doc: Y.Doc, stateVector?: Uint8Array): Message => ({
  type: 'step2',
  update: Y.encodeStateAsUpdate(doc, stateVector),
})
const presenceOf = (name: string): Message => ({
  type: 'presence',
  entries: [{ clientId: 7, clock: 1, state: JSON.stringify({ name }) }],
})

/** A scripted server. `heard` is every frame that it got, and `faults` what would have broken the real one. */
function scripted(serve: (socket: { doc: Y.Doc; send; others; fault }) => (frame: Uint8Array) => void) {
  const doc = new Y.Doc()
  const heard: Uint8Array[] = []
  const faults: string[] = []
  const senders = new Set<(frame: Uint8Array) => void>()
  const dial = pipeTo(async ({ localSender, remoteReceiver }: Transport) => {
    const send = (frame: Uint8Array) => void localSender.send(frame)
    const others = (frame: Uint8Array) => senders.forEach((other) => other !== send && other(frame))
    senders.add(send)
    const onFrame = serve({ doc, send, others, fault: (text: string) => faults.push(text) })
    for await (const frame of remoteReceiver as AsyncIterable<Uint8Array>) {
      heard.push(frame)
      onFrame(frame)
    }
  })
  const factory = Object.assign(
    (request) => ({ ...(dial(request) as Transport), role: 'dialled' as const }),
    {
      reconnect: true,
    },
  )
  return { doc, heard, faults, factory, dials: dial.requests, read: () => doc.getText('body').toJSON() }
}

/** Packs its opening frame, applies frames only after 100 ms of quiet, and spins on an unknown message. */
const octoBase = () =>
  scripted(({ doc, send, others, fault }) => {
    const waiting: Message[] = []
    let timer
    const apply = () => {
      for (const message of waiting.splice(0)) {
        if (message.type === 'step1') send(encode(step2(doc, message.stateVector)))
        if (message.type === 'presence' && message.entries.length)
          [send, others].map((to) => to(encode(message)))
        if (message.type !== 'step2' && message.type !== 'update') continue
        Y.applyUpdate(doc, message.update)
        for (const to of [send, send, others]) to(encode({ type: 'update', update: message.update }))
      }
    }
    send(encode(step1(doc), presenceOf('octo')))
    return (frame) => {
      const messages = decode(frame)
      if (frame[0] > 3 || messages.length !== 1) fault(`cannot scan ${frame.join()}`)
      waiting.push(...messages)
      clearTimeout(timer)
      timer = setTimeout(apply, 100)
    }
  })

const checkForElva = (frame: Uint8Array, fault) => frame.length <= 1 && fault('a frame of one byte')

/** Says nothing first, answers step 1 with step 2 and its own step 1, and never echoes. */
const elva = () =>
  scripted(({ doc, send, others, fault }) => (frame) => {
    checkForElva(frame, fault)
    const [message] = decode(frame)
    if (message?.type === 'step1') [step2(doc, message.stateVector), step1(doc)].map((it) => send(encode(it)))
    if (message?.type === 'presence') others(frame)
    if ((message?.type === 'step2' || message?.type === 'update') && message.update.length > 2) {
      Y.applyUpdate(doc, message.update)
      others(encode({ type: 'update', update: message.update }))
    }
  })

/** Ignores names and tokens, asks twice, and echoes everything. */
const hocuspocusRs = () =>
  scripted(({ doc, send, others }) => {
    const frameOf = (message: Message) => named(DOC, encode(message))
    send(frameOf(step1(doc)))
    return (frame) => {
      const payload = splitName(frame)[1]
      const [message] = payload[0] <= 1 ? decode(payload) : []
      if (message?.type === 'step1')
        [step2(doc, message.stateVector), step1(doc)].map((it) => send(frameOf(it)))
      if (message?.type === 'presence') for (const to of [send, others]) to(frameOf(message))
      if (message?.type !== 'step2' && message?.type !== 'update') return
      Y.applyUpdate(doc, message.update)
      for (const to of [send, others]) to(frameOf({ type: 'update', update: message.update }))
      send(frameOf({ type: 'status', accepted: true }))
    }
  })

describe.each([
  ['OctoBase', octoBase, (factory) => factory],
  ['ELVA with a persistent room', elva, (factory) => factory],
  ['hocuspocus-rs', hocuspocusRs, multiplex],
])('our client on a scripted %s', (_, start, wrap) => {
  it('syncs both ways, and confirms only what the server has', async () => {
    fakeTime()
    const remote = start()
    remote.doc.getText('body').insert(0, 'a')
    const [one, other] = [client(), client()]
    one.doc.getMap().set('offline', true)
    const [connection] = [one, other].map((peer) => peer.connect(wrap(remote.factory), { token: 'k' }))
    await elapse(500)
    expect([connection.status, one.read(), other.doc.getMap().get('offline')]).toEqual(['synced', 'a', true])

    one.type('b')
    one.awareness.setLocalState({ name: 'one' })
    const flushed = watch(connection.flush().then((receipt) => [receipt, remote.read()]))
    await elapse(500)
    expect([flushed.state, other.read()]).toEqual([['received', 'ab'], 'ab'])
    expect(other.names()).toContain('one')
    expect([remote.faults, one.codes()]).toEqual([[], []])
  })

  it('goes quiet, and stays connected while alone', async () => {
    fakeTime()
    const remote = start()
    const connection = client().connect(wrap(remote.factory))
    await elapse(1000)
    expect(remote.heard.splice(0).length).toBeLessThan(8)
    await elapse(120_000)
    expect(remote.heard.length).toBeLessThan(30)
    expect([connection.status, remote.dials.length, remote.faults]).toEqual(['synced', 1, []])
  })
})

describe('a scripted OctoBase', () => {
  it('has both messages of its packed frame read', async () => {
    fakeTime()
    const [remote, peer] = [octoBase(), client()]
    peer.type('early')
    peer.connect(remote.factory)
    await elapse(500)
    expect([peer.names(), remote.read()]).toEqual([['octo'], 'early'])
  })
})

describe('a scripted ELVA broadcast room', () => {
  it('lets two of our clients sync, without taking each other for the server', async () => {
    fakeTime()
    const remote = scripted(({ others, fault }) => (frame) => {
      checkForElva(frame, fault)
      others(frame)
    })
    const [one, other] = [client(), client()]
    one.type('early')
    const connections = [one, other].map((peer) => peer.connect(remote.factory))
    await elapse(500)
    other.type(' late')
    await elapse(500)
    expect([one.read(), ...connections.map(({ status }) => status)]).toEqual([
      'early late',
      'synced',
      'synced',
    ])
    expect([remote.faults, remote.heard.filter(([type]) => type === 0x59)]).toEqual([[], []])
  })
})

describe.each([
  ['OctoBase', (doc) => [[step1(doc), presenceOf('theirs')]]],
  ['ELVA', (doc) => [[presenceOf('theirs')], [step1(doc)], [step2(doc)]]],
])('a scripted %s client, which sends updates back', (_, opening) => {
  it('syncs with our accepting end, which then goes quiet', async () => {
    fakeTime()
    const { ctx, codes } = server()
    const { doc: ours, awareness } = ctx.open(DOC)
    const [peer, doc] = [rawPeer({ role: 'accepted' }), new Y.Doc()]
    updateOf(doc, (text) => text.insert(0, 'theirs'))
    handleConnector(ctx, DOC, peer.factory)
    for (const messages of opening(doc)) peer.sendFrame(encode(...messages))
    const exchange = async () => {
      await elapse()
      const messages = peer.take()
      for (const message of messages) {
        if (message.type === 'step1') peer.send(step2(doc, message.stateVector))
        if (message.type !== 'step2' && message.type !== 'update') continue
        Y.applyUpdate(doc, message.update)
        peer.send({ type: 'update', update: message.update })
      }
      return messages
    }
    await exchange()
    await exchange()
    ours.getText('body').insert(6, ' ours')
    await exchange()
    expect([await exchange(), codes()]).toEqual([[], []])
    expect([doc.getText('body').toJSON(), awareness.getStates().get(7)]).toEqual([
      'theirs ours',
      { name: 'theirs' },
    ])
  })
})
