/** A server, and the way its clients speak to it. */
export interface Contender {
  program: 'ysync' | 'y-websocket' | 'hocuspocus' | 'floor'
  protocol: 'y-websocket' | 'hocuspocus'
  store?: 'file' | 'postgres'
  /** The real client, for the one workload that uses one. By default the server's own. */
  provider?: 'ysync'
  /** Whom it is compared with: the better of these. */
  rivals?: string[]
}

export const PEERS = ['y-websocket', 'hocuspocus']

export const CONTENDERS: Record<string, Contender> = {
  ysync: { program: 'ysync', protocol: 'y-websocket', rivals: PEERS },
  'ysync-hp': { program: 'ysync', protocol: 'hocuspocus', rivals: ['hocuspocus'] },
  'ysync-file': { program: 'ysync', protocol: 'y-websocket', store: 'file', rivals: PEERS },
  'ysync-file-hp': { program: 'ysync', protocol: 'hocuspocus', store: 'file', rivals: ['hocuspocus'] },
  'ysync-postgres': { program: 'ysync', protocol: 'y-websocket', store: 'postgres', rivals: PEERS },
  'ysync-client': { program: 'y-websocket', protocol: 'y-websocket', provider: 'ysync', rivals: PEERS },
  'y-websocket': { program: 'y-websocket', protocol: 'y-websocket' },
  floor: { program: 'floor', protocol: 'y-websocket', rivals: PEERS },
  hocuspocus: { program: 'hocuspocus', protocol: 'hocuspocus' },
}
