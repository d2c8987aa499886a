import { createPrivateKey, X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { isIPv6, type AddressInfo } from 'node:net'
import type { Address, Server } from '../../server/index.js'
import { explain, refusal, warn } from '../output.js'
import type { Settings } from '../settings.js'

export interface Tls {
  cert: string
  key: string
}

/** OpenSSL's own messages name neither the file nor the remedy. */
export function tlsOptions({ tlsCert: cert, tlsKey: key }: Settings): Tls | undefined {
  if (cert === undefined && key === undefined) return undefined
  if (cert === undefined || key === undefined)
    throw refusal('TLS needs both YSYNC_TLS_CERT and YSYNC_TLS_KEY.')
  const certificate = parsed(() => new X509Certificate(cert), 'YSYNC_TLS_CERT must name a PEM certificate.')
  const privateKey = parsed(
    () => createPrivateKey({ key, passphrase: '' }),
    'YSYNC_TLS_KEY must name a PEM private key that has no passphrase.',
  )
  if (!certificate.checkPrivateKey(privateKey)) {
    throw refusal('YSYNC_TLS_KEY is not the key of the first certificate in YSYNC_TLS_CERT.')
  }
  const { validTo } = certificate
  if (Date.parse(validTo) < Date.now()) warn(`The TLS certificate expired on ${validTo}. Renew it.`)
  return { cert, key }
}

function parsed<T>(parse: () => T, problem: string): T {
  try {
    return parse()
  } catch {
    throw refusal(problem)
  }
}

export async function listen(server: Server, settings: Settings, tls: Tls | undefined): Promise<Address> {
  const { host, port, metricsPath, metricsAddress } = settings
  try {
    return await server.listen({ host, port, tls, metricsPath: !metricsAddress && metricsPath })
  } catch (error) {
    throw refusal(`${explain(error)}. Set them with HOST and PORT, or --host and --port.`)
  }
}

/** Serves the metrics on a port of their own, if one is set, until the process ends. Gives their URL. */
export async function listenForMetrics(server: Server, settings: Settings): Promise<string | undefined> {
  const { metricsPath, metricsAddress } = settings
  if (!metricsAddress || !metricsPath) return undefined
  const host = createServer(({ url = '' }, response) => {
    if (url.split('?')[0] !== metricsPath) response.writeHead(404).end()
    else response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8').end(server.metrics())
  })
  await once(host.listen(metricsAddress), 'listening').catch((error: unknown) => {
    throw refusal(`Cannot serve the metrics: ${explain(error)}. Check YSYNC_METRICS_ADDRESS.`)
  })
  host.on('error', warn).unref()
  const name = isIPv6(metricsAddress.host) ? `[${metricsAddress.host}]` : metricsAddress.host
  return `http://${name}:${(host.address() as AddressInfo).port}${metricsPath}`
}
