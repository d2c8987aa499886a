const page = globalThis as Partial<Pick<Window, 'addEventListener' | 'removeEventListener'>>

/** Listens to the browser's page or worker, if there is one. Returns a function that stops. */
export function onPage(type: 'online' | 'pagehide', listener: () => void): () => void {
  page.addEventListener?.(type, listener)
  return () => page.removeEventListener?.(type, listener)
}
