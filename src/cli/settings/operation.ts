import { LEVELS } from '../log.js'
import * as parse from '../values.js'
import type { Setting } from './setting.js'

/** How a server runs, and what it tells its operator. */
export const OPERATION = {
  http: {
    variable: 'YSYNC_HTTP',
    flag: 'http',
    value: 'boolean',
    help: 'Also sync over plain HTTP requests',
    parse: parse.onOrOff,
    fallback: 'false',
  },
  api: {
    variable: 'YSYNC_API',
    flag: 'api',
    value: 'boolean',
    help: 'Serve the HTTP API, below /api',
    parse: parse.onOrOff,
    fallback: 'false',
  },
  versions: {
    variable: 'YSYNC_VERSIONS',
    flag: 'versions',
    value: 'boolean',
    help: 'Keep versions of each document',
    parse: parse.onOrOff,
    fallback: 'false',
  },
  versionsEveryMs: {
    variable: 'YSYNC_VERSIONS_EVERY',
    flag: 'versions-every',
    value: 'time',
    help: 'Make one this long after a change (10m), or never',
    parse: (value, name) => (/^(never|off)$/i.test(value) ? Infinity : parse.seconds(value, name) * 1000),
  },
  versionsKeep: {
    variable: 'YSYNC_VERSIONS_KEEP',
    flag: 'versions-keep',
    value: 'number',
    help: 'How many without a name to keep (50)',
    parse: parse.wholeNumber(1, 1_000_000, 'a whole number'),
  },
  limits: {
    variable: 'YSYNC_LIMITS',
    flag: 'limits',
    value: 'list',
    help: 'Such as maxSockets=5000,timeoutMs=20000',
    parse: parse.namedNumbers,
  },
  storeFormat: {
    variable: 'YSYNC_STORE_FORMAT',
    flag: 'store-format',
    value: 'version',
    help: 'The newest format to write: 1 or 2',
    parse: parse.oneOf(['1', '2']),
  },
  stopTimeoutMs: {
    variable: 'YSYNC_STOP_TIMEOUT',
    flag: 'stop-timeout',
    value: 'ms',
    help: 'How long a stop waits for the store',
    parse: parse.milliseconds(1),
    fallback: '20000',
  },
  logLevel: {
    variable: 'YSYNC_LOG_LEVEL',
    flag: 'log-level',
    value: 'level',
    help: 'error, warn, info or debug',
    parse: parse.oneOf(LEVELS),
    fallback: 'info',
  },
  logFormat: {
    variable: 'YSYNC_LOG_FORMAT',
    flag: 'log-format',
    value: 'format',
    help: 'text or json',
    parse: parse.oneOf(['text', 'json']),
    fallback: 'text',
  },
} satisfies Record<string, Setting<unknown>>
