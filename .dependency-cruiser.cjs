const CORE = ['content', 'presence', 'room', 'link', 'connection', 'serving', 'context']
const BELOW = ['channel', 'protocol', 'updates', 'storage/contract']

/** For each folder of src/, the others that it may import. Every folder may import base/. */
const LAYERS = {
  base: [],
  protocol: [],
  updates: [],
  channel: ['protocol/dialects/dialect'],
  transports: ['channel', 'protocol'],
  storage: ['updates'],
  content: ['updates'],
  presence: ['protocol'],
  room: ['protocol', 'updates', 'storage/contract', 'content', 'presence'],
  link: ['channel', 'protocol', 'updates', 'content/content', 'presence', 'room/member'],
  connection: ['channel', 'protocol', 'room/member', 'link'],
  serving: ['channel', 'protocol', 'updates', 'content', 'presence', 'room', 'link'],
  context: [...BELOW, ...CORE, 'storage/lives/past'],
  server: [...BELOW, ...CORE, 'storage', 'transports', 'index'],
  cloudflare: [...BELOW, ...CORE, 'storage', 'transports', 'server', 'index'],
  jwt: ['server', 'index'],
  cli: [...BELOW, ...CORE, 'storage', 'transports', 'server', 'jwt', 'index'],
  compat: ['channel', 'protocol', 'transports', 'connection', 'context'],
  editors: ['index'],
  react: ['editors', 'index'],
  testing: [...BELOW, ...CORE, 'storage', 'transports', 'server', 'index'],
}

const directions = Object.entries(LAYERS).map(([layer, allowed]) => ({
  name: `${layer}-imports-downwards`,
  severity: 'error',
  from: { path: `^src/${layer}/` },
  to: { path: '^src/', pathNot: `^src/(${['base', layer, ...allowed].join('|')})[/.]` },
}))

module.exports = {
  forbidden: [
    { name: 'no-circles', severity: 'error', from: {}, to: { circular: true } },
    ...directions,
    {
      name: 'folder-is-no-layer',
      comment: 'Add it to LAYERS.',
      severity: 'error',
      from: { path: '^src/[^/]+/', pathNot: `^src/(${Object.keys(LAYERS).join('|')})/` },
      to: {},
    },
    {
      name: 'knows-no-documents',
      severity: 'error',
      from: { path: '^src/(base|channel|protocol|transports|presence)/' },
      to: { path: 'node_modules/yjs/' },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    // Type imports count too.
    tsPreCompilationDeps: true,
    tsConfig: { fileName: 'tsconfig.json' },
  },
}
