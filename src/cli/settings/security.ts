import * as parse from '../values.js'
import { secret, secretFile, textFile } from './secrets.js'
import type { Setting } from './setting.js'

/** Leaving out one of these opens something, so none may be empty or misspelt. */
export const SECURITY = {
  jwtSecret: {
    variable: 'YSYNC_JWT_SECRET',
    flag: 'jwt-secret',
    value: 'text',
    help: 'Take tokens signed with this secret',
    parse: secret,
  },
  jwtSecretFile: {
    variable: 'YSYNC_JWT_SECRET_FILE',
    flag: 'jwt-secret-file',
    value: 'file',
    help: 'Or with the secret in this file',
    parse: secretFile,
  },
  jwtOldSecret: {
    variable: 'YSYNC_JWT_OLD_SECRET',
    flag: 'jwt-old-secret',
    value: 'text',
    help: 'Also take this one, during a rotation',
    parse: secret,
  },
  jwksUrl: {
    variable: 'YSYNC_JWKS_URL',
    flag: 'jwks-url',
    value: 'url',
    help: 'Or take tokens signed with these keys',
    parse: parse.text,
  },
  jwtAlgorithms: {
    variable: 'YSYNC_JWT_ALGORITHMS',
    flag: 'jwt-algorithms',
    value: 'list',
    help: 'By default HS256, or RS256 for a JWKS',
    parse: parse.list,
  },
  jwtIssuer: {
    variable: 'YSYNC_JWT_ISSUER',
    flag: 'jwt-issuer',
    value: 'text',
    help: 'The iss that a token must have',
    parse: parse.text,
  },
  jwtAudience: {
    variable: 'YSYNC_JWT_AUDIENCE',
    flag: 'jwt-audience',
    value: 'text',
    help: 'The aud that a token must have',
    parse: parse.text,
  },
  jwtClaim: {
    variable: 'YSYNC_JWT_CLAIM',
    flag: 'jwt-claim',
    value: 'name',
    help: 'The claim with the rights; by default ysync',
    parse: parse.text,
  },
  allowedOrigins: {
    variable: 'YSYNC_ALLOWED_ORIGINS',
    flag: 'allowed-origins',
    value: 'list',
    help: 'The only web pages that may connect',
    parse: parse.list,
  },
  tlsCert: {
    variable: 'YSYNC_TLS_CERT',
    flag: 'tls-cert',
    value: 'file',
    help: 'Serve wss:// with this PEM certificate',
    parse: textFile,
  },
  tlsKey: {
    variable: 'YSYNC_TLS_KEY',
    flag: 'tls-key',
    value: 'file',
    help: 'And this PEM private key',
    parse: textFile,
  },
  metricsPath: {
    variable: 'YSYNC_METRICS_PATH',
    flag: 'metrics-path',
    value: 'path',
    help: 'Where metrics are served, or off',
    parse: parse.routeOrOff,
    fallback: '/metrics',
  },
  metricsAddress: {
    variable: 'YSYNC_METRICS_ADDRESS',
    flag: 'metrics-address',
    value: 'host:port',
    help: 'Serve them only on this other port',
    parse: parse.hostAndPort,
  },
} satisfies Record<string, Setting<unknown>>
