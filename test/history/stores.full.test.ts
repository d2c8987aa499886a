import { join } from 'node:path'
import BetterSqlite from 'better-sqlite3'
import { describe, onTestFinished } from 'vitest'
import { redisConnector } from 'ysync-connector/redis'
import { sqliteStorage } from 'ysync-connector/storage/sqlite'
import { tempDir } from '../storage/helpers.js'
import { describeWithServices, freshName, redisClient, storeOf } from '../support/cluster.js'
import { cuttable, member } from './helpers.js'
import { sharesHistory } from './in-a-cluster.js'
import { keepsHistory } from './in-every-store.js'

describe('SQLite', () =>
  keepsHistory(() => {
    const db = new BetterSqlite(join(tempDir(), 'documents.db'))
    onTestFinished(() => void db.close())
    return () => sqliteStorage(db)
  }))

describeWithServices('history', (services) => {
  keepsHistory(() => {
    const name = freshName()
    return () => storeOf(services, name).storage
  })

  sharesHistory(() => {
    const prefix = freshName()
    return (options) =>
      member(cuttable(redisConnector(redisClient(services), { prefix })), {
        storage: storeOf(services, prefix).storage,
        ...options,
      })
  })
})
