import * as prng from 'lib0/prng'
import { expect, it, onTestFinished, vi } from 'vitest'
import { webSocketConnector } from 'ysync-connector'
import { redisConnector } from 'ysync-connector/redis'
import { createServer } from 'ysync-connector/server'
import { startCli } from '../support/cli.js'
import { converged, describeWithServices, freshName, redisClient } from '../support/cluster.js'
import { storedText, storeOf, visitor } from '../support/cluster.js'
import { client } from '../support/peers.js'

describeWithServices('servers that are processes of their own', (services) => {
  async function start(env: Record<string, string | undefined> = {}) {
    const cli = await startCli({
      env: { REDIS_URL: services.redis.url, YPERSISTENCE: services.postgres.url, ...env },
    })
    onTestFinished(async () => void (await cli.stop('SIGKILL')))
    const health = async () => (await fetch(`${cli.httpUrl}/health`)).json()
    await expect.poll(health).toMatchObject({ cluster: 'ok' })
    return { ...cli, health, isRunning: () => cli.process.exitCode === null && !cli.process.signalCode }
  }

  /** A client behind a balancer that is not sticky: each attempt goes to the next server. It never stops typing. */
  function typist(docId: string, servers: { url: string }[], nth: number) {
    const peer = client({}, docId)
    const random = prng.create(nth + 1)
    let attempts = nth
    const dial = webSocketConnector(() => `${servers[attempts++ % servers.length].url}/${docId}`)
    const connection = peer.connect(dial, { reconnect: { minDelayMs: 20, maxDelayMs: 200 } })
    // Each keystroke is a character that occurs once, so the stored text shows which were kept.
    const typed: string[] = []
    const confirmed: string[] = []
    const timer = setInterval(() => {
      const character = String.fromCharCode(0x1000 + nth * 0x2000 + typed.length)
      typed.push(character)
      peer.text.insert(prng.int32(random, 0, peer.text.length), character)
      void connection.flush().then(
        (receipt) => receipt === 'stored' && confirmed.push(character),
        () => {},
      )
    }, 30)
    const rest = () => clearInterval(timer)
    onTestFinished(rest)
    return { ...peer, connection, typed, confirmed, rest }
  }

  it('lose nothing confirmed while a server is killed, and Redis and PostgreSQL restart', async () => {
    const docId = freshName()
    const servers = await Promise.all([start(), start(), start()])
    const typists = [0, 1, 2, 3, 4, 5].map((nth) => typist(docId, servers, nth))
    const allGain = async (list: 'typed' | 'confirmed') => {
      const before = typists.map((one) => one[list].length)
      await expect.poll(() => typists.every((one, nth) => one[list].length >= before[nth] + 10)).toBe(true)
    }
    // Checked after each fault, since later the clients would make up for a loss by sending it again.
    const expectKept = async (confirmed = typists.flatMap((one) => one.confirmed)) => {
      const text = await storedText(services, docId)
      expect(confirmed.filter((character) => !text.includes(character))).toEqual([])
    }
    await allGain('confirmed')

    await servers[0].stop('SIGKILL')
    await expectKept()
    await allGain('confirmed')
    servers[0] = await start({ PORT: `${servers[0].port}` })
    typists.push(typist(docId, servers, 6))

    await services.redis.halt()
    for (const { health } of servers)
      await expect.poll(health).toMatchObject({ status: 'degraded', cluster: 'down' })
    await allGain('confirmed')
    await expectKept()
    await services.redis.start()
    for (const { health } of servers) await expect.poll(health).toMatchObject({ status: 'ok' })
    await allGain('confirmed')

    await services.postgres.halt()
    for (const { health } of servers) await expect.poll(health).toMatchObject({ storage: 'failing' })
    await allGain('typed')
    const confirmedBefore = typists.flatMap(({ confirmed }) => confirmed)
    await services.postgres.start()
    await expectKept(confirmedBefore)
    await allGain('confirmed')

    for (const { rest } of typists) rest()
    const text = await converged(typists, typists.flatMap(({ typed }) => typed).length)
    for (const { connection } of typists) expect(await connection.flush()).toBe('stored')
    expect(servers.map(({ isRunning }) => isRunning())).toEqual([true, true, true])
    await Promise.all(servers.map(({ stop }) => stop('SIGKILL')))
    expect(await storedText(services, docId)).toBe(text)
  }, 180_000)

  it('converge with no new edit after Redis and PostgreSQL were down together', async () => {
    const docId = freshName()
    const servers = await Promise.all([start(), start()])
    const peers = await Promise.all(servers.map(({ url }) => visitor(url, { docId })))
    await Promise.all([services.redis.halt(), services.postgres.halt()])
    for (const { type } of peers) type('edit')
    const receipts = Promise.all(peers.map(({ connection }) => connection.flush()))
    for (const { health } of servers)
      await expect.poll(health).toMatchObject({ storage: 'failing', cluster: 'down' })
    await Promise.all([services.redis.start(), services.postgres.start()])
    expect(await converged(peers, 8)).toBe('editedit')
    expect(await receipts).toEqual(['stored', 'stored'])
    expect(await storedText(services, docId)).toBe('editedit')
  })

  it('store an edit that a dead server only published, before confirming one that builds on it', async () => {
    const docId = freshName()
    // A's role may read but not write, so it is certain to die with the edit unwritten.
    const b = await start()
    const bob = await visitor(b.url, { docId })
    const { pool } = storeOf(services)
    await pool.query('CREATE ROLE reader LOGIN; GRANT pg_read_all_data TO reader')
    const a = await start({ YPERSISTENCE: services.postgres.url.replace('//postgres@', '//reader@') })
    const ann = await visitor(a.url, { docId })
    ann.awareness.setLocalState({ name: 'Ann' })
    await expect.poll(bob.names).toEqual(['Ann'])
    ann.type('first')
    await expect.poll(bob.read).toBe('first')
    await a.stop('SIGKILL')

    ann.connection.close()
    const moved = ann.connect(webSocketConnector(b.url))
    await moved.whenSynced()
    ann.type(', second')
    expect(await moved.flush()).toBe('stored')
    await b.stop('SIGKILL')
    expect(await storedText(services, docId)).toBe('first, second')
  })

  it("drop a dead server's cursors", async () => {
    const docId = freshName()
    const doomed = await start({ YPERSISTENCE: undefined })
    const survivor = createServer({ cluster: redisConnector(redisClient(services)) })
    onTestFinished(() => survivor.close())
    const { awareness } = survivor.context.open(docId)
    const ann = await visitor(doomed.url, { docId })
    ann.awareness.setLocalState({ name: 'Ann' })
    const isShown = () => awareness.getStates().has(ann.doc.clientID)
    await expect.poll(isShown).toBe(true)

    await doomed.stop('SIGKILL')
    const now = performance.now.bind(performance)
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + 30_000)
    onTestFinished(() => clock.mockRestore())
    await expect.poll(isShown).toBe(false)
  })
})
