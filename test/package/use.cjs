// Run inside a project that has installed the package: `node use.cjs import` or `node use.cjs require`.
const assert = require('node:assert')
const { existsSync } = require('node:fs')
const { exports: subpaths } = require('ysync-connector/package.json')

/** No other entry may need an optional package in order to load. */
const OPTIONAL_PEERS = { './react': 'react', './jwt': 'jose' }

const load = process.argv[2] === 'import' ? (name) => import(name) : require

async function main() {
  // Yjs warns on stderr when a second copy of it loads.
  const Y = await load('yjs')
  for (const subpath of Object.keys(subpaths)) {
    if (subpath === './package.json') continue
    const loading = (async () => load(`ysync-connector${subpath.slice(1)}`))()
    const peer = OPTIONAL_PEERS[subpath]
    await (peer && !existsSync(`node_modules/${peer}`)
      ? assert.rejects(loading, RegExp(`'${peer}'`))
      : loading)
  }
  const { createContext, handleConnector, webSocketConnector } = await load('ysync-connector')
  const { createServer } = await load('ysync-connector/server')

  const server = createServer()
  const { url } = await server.listen({ port: 0, host: '127.0.0.1' })
  const ctx = createContext()
  const { doc } = ctx.open('notes')
  assert(doc instanceof Y.Doc)
  doc.getText('body').insert(0, 'hello')
  await handleConnector(ctx, 'notes', webSocketConnector(url)).flush()
  console.log(server.context.open('notes').doc.getText('body').toString())
  await ctx.close()
  await server.close()
}

main()
