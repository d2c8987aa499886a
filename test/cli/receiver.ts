import { once } from 'node:events'
import * as http from 'node:http'
import * as https from 'node:https'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'

/** A web server on loopback that answers with each status in turn, then 204. It ignores a request for 0. */
export async function receiver(statuses: number[] = [], tls?: https.ServerOptions) {
  const requests = []
  const web = tls ? https.createServer(tls) : http.createServer()
  web.on('request', async (request, response) => {
    requests.push({ url: request.url, headers: request.headers, body: await text(request) })
    const status = statuses.shift() ?? 204
    if (status) response.writeHead(status).end()
  })
  await once(web.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void web.close().closeAllConnections())
  const contents = () => requests.map(({ body }) => JSON.parse(body).data.body.content)
  return { requests, contents, url: `${tls ? 'https' : 'http'}://127.0.0.1:${web.address().port}` }
}
