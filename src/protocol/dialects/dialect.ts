/** What differs between kinds of peer. */
export interface Dialect {
  name: string
}
