import { existsSync } from 'node:fs'

/** The worker's file, unless a bundler has left it behind. */
export function findWorker(): URL | undefined {
  try {
    // In two parts, or a bundler would take the file for an asset, and copy it without its imports.
    const url = new URL(['ysync', 'worker.js'].join('-'), import.meta.url)
    return existsSync(url) ? url : undefined
  } catch {
    return undefined
  }
}
