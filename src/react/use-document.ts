import { useEffect, useRef, useState } from 'react'
import { createProvider, type Provider } from '../editors/index.js'
import type { ConnectionOptions, Context, TransportFactory } from '../index.js'

interface Opened {
  ctx: Context
  docId: string
  provider?: Provider
  thrown?: unknown
}

/**
 * Keeps a document open and connected while the component is mounted. Gives `undefined` on a server, and
 * until the document is open. Only another `ctx` or `docId` opens it anew, so the connector and the
 * options may be written inline. Of these only `token` is read again later.
 */
export function useDocument(
  ctx: Context,
  docId: string,
  connector: TransportFactory,
  options: ConnectionOptions = {},
): Provider | undefined {
  const [opened, setOpened] = useState<Opened>()
  const live = useRef<Provider>(undefined)
  const latest = useRef({ connector, options })
  useEffect(() => {
    latest.current = { connector, options }
  })

  useEffect(() => {
    let isMounted = true
    const token = (): string | undefined | Promise<string | undefined> => {
      const { token } = latest.current.options
      return typeof token === 'function' ? token() : token
    }
    // StrictMode undoes its trial run before this, so a transport that serves only once is not used up.
    void Promise.resolve().then(() => {
      if (!isMounted) return
      try {
        const { connector, options } = latest.current
        live.current = createProvider(ctx, docId, connector, { ...options, token })
        setOpened({ ctx, docId, provider: live.current })
      } catch (thrown) {
        setOpened({ ctx, docId, thrown })
      }
    })
    return () => {
      isMounted = false
      live.current?.destroy()
      live.current = undefined
      setOpened(undefined)
    }
  }, [ctx, docId])

  // Another string may be another user, or the sign-in that the last attempt lacked.
  const fixedToken = typeof options.token === 'function' ? undefined : options.token
  useEffect(() => {
    const provider = live.current
    if (!provider?.connection) return
    provider.disconnect()
    provider.connect()
  }, [fixedToken])

  // For one render after a change, the state still holds the previous document.
  if (opened?.ctx !== ctx || opened.docId !== docId) return undefined
  if (!opened.provider) throw opened.thrown
  return opened.provider
}
