import { PEERS } from '../contenders.js'
import { burst, idle, join, replay } from './documents.js'
import { firstSync, rich, whiteboard } from './editors.js'
import { large, stall } from './large.js'
import { open, storm } from './restart.js'
import { cluster, connections, typing } from './rooms.js'
import { soak } from './soak.js'
import type { Prepare } from './workload.js'

export interface Workload {
  about: string
  prepare: Prepare
  /** Who runs it, unless --servers says otherwise. */
  contenders: string[]
  serverCount?: number
}

const SIDE_BY_SIDE = ['ysync', 'ysync-hp', ...PEERS]
const STORED = ['ysync-file', 'hocuspocus-file']
const CLUSTERED = { contenders: ['ysync', 'ysync-postgres', 'hocuspocus'], serverCount: 3 }

export const WORKLOADS: Record<string, Workload> = {
  rich: {
    about:
      '200 pages of rich text with 4 clients each are quiet for 12 s; then one client in each makes 5 edits and cursor moves a second for 6 s',
    prepare: rich,
    contenders: ['ysync', ...PEERS],
  },
  board: {
    about:
      '30 maps of 500 shapes with 6 clients each; two rewrite a shape and move a cursor 30 times a second for 6 s',
    prepare: whiteboard,
    contenders: ['ysync', ...PEERS],
  },
  open: {
    about: 'After a restart, 200 stored pages are each opened by a newcomer',
    prepare: open,
    contenders: STORED,
  },
  storm: {
    about: 'After a restart, 600 up-to-date clients of 200 stored pages return in random order',
    prepare: storm({ missed: 0, unsent: 0 }),
    contenders: STORED,
  },
  'storm-behind': {
    about: "storm, where each client missed its page's last 5 edits and brings 3 of its own",
    prepare: storm({ missed: 5, unsent: 3 }),
    contenders: STORED,
  },
  stall: {
    about: 'The worst delay in a small room while a stored document of 50 pages is opened, edited and left',
    prepare: stall,
    contenders: STORED,
  },
  large: {
    about:
      'Beside a small room, a document of 20 MB is uploaded and left; after a restart it is opened, edited and left',
    prepare: large(152),
    contenders: ['ysync-file'],
  },
  'large-tenth': { about: 'large with 2 MB', prepare: large(15), contenders: ['ysync-file'] },
  'first-sync': {
    about: 'A real client opens a page',
    prepare: firstSync,
    contenders: ['ysync', 'y-websocket'],
  },
  burst: {
    about: 'One writer sends the trace, a frame per edit, as fast as it can, to 10 readers',
    prepare: burst(1),
    contenders: ['ysync-file', ...SIDE_BY_SIDE],
  },
  crowd: {
    about: '200 clients in one room; 40 each send 5 keystrokes and 5 cursor moves a second for 6 s',
    prepare: typing({ rooms: 1, clients: 200, typists: 40 }),
    contenders: ['ysync-file', 'ysync-file-hp', ...SIDE_BY_SIDE, 'floor'],
  },
  rooms: {
    about: '300 rooms of 4 clients; one in each types as in crowd',
    prepare: typing({ rooms: 300, clients: 4, typists: 1 }),
    contenders: SIDE_BY_SIDE,
  },
  join: {
    about: '200 newcomers open the finished join trace at once',
    prepare: join,
    contenders: [...SIDE_BY_SIDE, 'floor'],
  },
  idle: {
    about:
      '500 clients in turn upload a copy of the finished trace and stay; 15 s later all type as in crowd',
    prepare: idle,
    contenders: SIDE_BY_SIDE,
  },
  lone: {
    about: 'One client sends 30 keystrokes, 100 ms apart, to one reader',
    prepare: typing({ rooms: 1, clients: 2, typists: 1, intervalMs: 100 }),
    contenders: ['ysync', 'ysync-file-hp', ...PEERS],
  },
  client: {
    about: 'A real client replays the trace to a second one, an edit in each turn of the event loop',
    prepare: replay,
    contenders: ['ysync', 'ysync-client', 'y-websocket'],
  },
  'burst-x10': { about: 'burst with ten times the edits', prepare: burst(10), contenders: ['ysync'] },
  'crowd-x10': {
    about: 'crowd with 2,000 clients, of whom 40 type',
    prepare: typing({ rooms: 1, clients: 2000, typists: 40 }),
    contenders: ['ysync'],
  },
  'rooms-x10': {
    about: 'rooms with 3,000 rooms',
    prepare: typing({ rooms: 3000, clients: 4, typists: 1 }),
    contenders: ['ysync'],
  },
  connections: {
    about: '10,000 connections in rooms of 4 are held for 35 s; then one edit crosses each room',
    prepare: connections,
    contenders: ['ysync'],
  },
  soak: {
    about:
      '100 groups of 3 clients keep coming, typing and leaving, and move to a new document every fifth time',
    prepare: soak,
    contenders: ['ysync-file'],
  },
  cluster: {
    about: '3 servers and Redis; 10 rooms with a client on each server, of whom one types as in crowd',
    prepare: cluster({ rooms: 10 }),
    ...CLUSTERED,
  },
  'cluster-long': {
    about: 'cluster, in rooms that each hold the finished trace',
    prepare: cluster({ rooms: 10, isFinished: true }),
    ...CLUSTERED,
  },
  'cluster-steady': {
    about: 'cluster with 40 rooms for 40 s, so that warming up counts for little',
    prepare: cluster({ rooms: 40, keystrokes: 200 }),
    ...CLUSTERED,
    contenders: ['ysync-postgres'],
  },
  'cluster-held': {
    about: 'connections, with every room spread over 3 servers',
    prepare: connections,
    ...CLUSTERED,
    contenders: ['ysync-postgres'],
  },
}

const EDITORS = [
  'rich',
  'board',
  'open',
  'storm',
  'storm-behind',
  'stall',
  'large',
  'large-tenth',
  'first-sync',
]
const TEXT = ['burst', 'crowd', 'rooms', 'join', 'idle', 'lone', 'client']

/** Names for several workloads at once. */
export const GROUPS: Record<string, string[]> = {
  default: [...EDITORS, ...TEXT],
  editors: EDITORS,
  text: TEXT,
  scale: ['burst', 'crowd', 'rooms', 'burst-x10', 'crowd-x10', 'rooms-x10', 'connections'],
  all: Object.keys(WORKLOADS),
}
