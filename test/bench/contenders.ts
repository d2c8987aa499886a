import { RELEASES } from '../releases/releases.js'

/** A server, and the way its clients speak to it. */
export interface Contender {
  program: 'ysync' | 'y-websocket' | 'hocuspocus' | 'floor'
  protocol: 'y-websocket' | 'hocuspocus'
  store?: 'file' | 'postgres'
  /** Further settings, as environment variables. */
  env?: Record<string, string>
  /** A commit to run in place of today's code. */
  release?: string
  /** The real client, for the workloads that use one. By default the server's own. */
  provider?: 'ysync'
  /** Whom it is compared with: the better of these. */
  rivals?: string[]
}

export const PEERS = ['y-websocket', 'hocuspocus']

const release = RELEASES.at(-1).commit
/** y-websocket is not among them, as it answers before it has loaded a document. */
const STORING_PEERS = ['hocuspocus-file']

const withVersions = (env: Record<string, string>): Contender => ({
  program: 'ysync',
  protocol: 'y-websocket',
  store: 'file',
  env: { YSYNC_VERSIONS: 'true', ...env },
  rivals: ['ysync-file'],
})

export const CONTENDERS: Record<string, Contender> = {
  ysync: { program: 'ysync', protocol: 'y-websocket', rivals: PEERS },
  'ysync-hp': { program: 'ysync', protocol: 'hocuspocus', rivals: ['hocuspocus'] },
  'ysync-file': {
    program: 'ysync',
    protocol: 'y-websocket',
    store: 'file',
    rivals: [...PEERS, ...STORING_PEERS],
  },
  'ysync-file-hp': {
    program: 'ysync',
    protocol: 'hocuspocus',
    store: 'file',
    rivals: ['hocuspocus', ...STORING_PEERS],
  },
  'ysync-versions': withVersions({}),
  'ysync-versions-3s': withVersions({ YSYNC_VERSIONS_EVERY: '3s' }),
  'ysync-postgres': { program: 'ysync', protocol: 'y-websocket', store: 'postgres', rivals: PEERS },
  'ysync-client': { program: 'y-websocket', protocol: 'y-websocket', provider: 'ysync', rivals: PEERS },
  'y-websocket': { program: 'y-websocket', protocol: 'y-websocket' },
  floor: { program: 'floor', protocol: 'y-websocket', rivals: PEERS },
  hocuspocus: { program: 'hocuspocus', protocol: 'hocuspocus' },
  'hocuspocus-file': { program: 'hocuspocus', protocol: 'hocuspocus', store: 'file' },
  release: { program: 'ysync', release, protocol: 'y-websocket', rivals: PEERS },
  'release-file': {
    program: 'ysync',
    release,
    protocol: 'y-websocket',
    store: 'file',
    rivals: [...PEERS, ...STORING_PEERS],
  },
}
