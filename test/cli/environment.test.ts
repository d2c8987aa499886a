import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { checkEnvironment, mendNames } from '../../src/cli/environment.js'

/** Gives the warnings. */
function check(env, flags = {}) {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  onTestFinished(() => write.mockRestore())
  mendNames(env)
  checkEnvironment(env, new Map(Object.entries(flags)))
  return write.mock.calls.join('')
}

describe('the name of a variable', () => {
  it.each([
    '\uFEFFYSYNC_HOOKS',
    '\uFEFF# Settings\nYSYNC_HOOKS',
    'YSYNC_HOOKS ',
    'ysync_hooks',
    'export YSYNC_HOOKS',
  ])('may be %j', (name) => {
    const env = { [name]: 'h.mjs' }
    expect([check(env), env.YSYNC_HOOKS]).toEqual(['', 'h.mjs'])
  })

  it('stays unset if it is commented out', () => {
    const env = { '\uFEFF#YSYNC_HOOKS': 'h.mjs' }
    expect([check(env), env.YSYNC_HOOKS]).toEqual(['', undefined])
  })

  it.each([
    ['YSYNC_HOOK', /Write YSYNC_HOOKS/],
    ['YSNYC_JWT_SECRET', /Write YSYNC_JWT_SECRET/],
    ['ysync_jwt_secert', /Write YSYNC_JWT_SECRET/],
    ['YSYNC_JWKS_URI', /Write YSYNC_JWKS_URL/],
    ['YPERSISTANCE', /Write YPERSISTENCE/],
    ['YSYNC_JWT_JWKS_URL', /no setting/],
    ['YSYNC_SECRET', /no setting/],
    ['YSYNC_SSL_CERTIFICATE', /no setting/],
    ['\uFFFD\uFFFDY', /as UTF-8/],
  ])('stops the start if it is %j', (name, message) => {
    expect(() => check({ [name]: 'x' })).toThrow(message)
  })

  it('of a mistyped check stops the start even with hooks', () => {
    expect(() => check({ YSYNC_HOOKS: 'h.mjs', YSYNC_ALLOWED_ORIGIN: 'x' })).toThrow(/YSYNC_ALLOWED_ORIGINS/)
  })

  it('that may be meant for this server is pointed out', () => {
    expect(check({ JWT_SECRET: 'x', YSYNC_LOGLEVEL: 'x' })).toMatch(/YSYNC_JWT_SECRET.*\n.*YSYNC_LOGLEVEL/)
  })

  it('is pointed out if it has another prefix, or if the hooks are left empty', () => {
    expect(check({ APP_JWKS_URL: 'x', GIT_HOOKS: 'x', YSYNC_HOOKS: '' })).toMatch(
      /^APP_JWKS_URL .*\nYSYNC_HOOKS is empty.*\n$/,
    )
  })

  it("may be the hooks module's own, or one that Kubernetes sets", () => {
    expect(check({ JWT_SECRET: 'x', YSYNC_AUTH_URL: 'x' }, { hooks: 'h.mjs' })).toBe('')
    expect(check({ YSYNC_PORT: 'x', YSYNC_METRICS_SERVICE_HOST: 'x', YSYNC_TLS_PORT_443_TCP: 'x' })).toBe('')
  })
})
