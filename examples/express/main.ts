// Run with: npx tsx examples/express/main.ts
import type { AddressInfo } from 'node:net'
import { createApp } from './app.js'

const { http, sync } = createApp()

http.listen(Number(process.env.PORT ?? 3000), 'localhost', () => {
  const address = `localhost:${(http.address() as AddressInfo).port}`
  console.log(`Sync at ws://${address}/sync. In "notes", ada may write and bob may read.`)
  console.log(`Get a token with: curl -X POST http://${address}/login/ada`)
})

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => void sync.close().finally(() => http.close()))
}
