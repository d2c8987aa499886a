// Prints its URL, serves from a file store until its first client leaves, and must then end by itself.
import process from 'node:process'
import { createServer } from 'ysync-connector/server'
import { fileStorage } from 'ysync-connector/storage/file'

const server = createServer({ storage: fileStorage(process.argv[2]) })
server.once('disconnect', () => server.close())
const { url } = await server.listen({ host: '127.0.0.1', port: 0 })
console.log(url)
