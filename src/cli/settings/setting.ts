import type { Parser } from '../values.js'

export interface Setting<T> {
  variable: string
  flag: string
  /** Stands for the value in the help. */
  value: string
  help: string
  parse: Parser<T>
  fallback?: string
  /** Spaces and quotes around it are part of the value. */
  isExact?: boolean
}
