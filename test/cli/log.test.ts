import { expect, it, onTestFinished, vi } from 'vitest'
import { conceal, configureLog, log } from '../../src/cli/log.js'
import { ThrottledLog } from '../../src/cli/serve/throttle.js'

function logged(format: 'text' | 'json') {
  vi.useFakeTimers({ now: 0 })
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  onTestFinished(() => void vi.useRealTimers().restoreAllMocks())
  configureLog('warn', format)
  return () => write.mock.calls.map(([line]) => (format === 'json' ? JSON.parse(line) : line))
}

it('writes a time, a level and quoted fields, on one line', () => {
  const lines = logged('text')
  log('info', 'Not wanted')
  log('warn', 'Two\nlines', { docId: 'a" b=\n\u2028\u202E\u009B', status: 403, identity: undefined })
  expect(lines()).toEqual([
    '1970-01-01T00:00:00.000Z WARN Two lines docId="a\\" b=\\n\\u2028\\u202e\\u009b" status=403\n',
  ])
})

it('writes JSON, without passwords', () => {
  const lines = logged('json')
  conceal('hun"ter')
  log('error', 'Bad hun"ter', { docId: '\u2028', reason: 'redis://u:pw@host' })
  const time = '1970-01-01T00:00:00.000Z'
  expect(lines()).toEqual([
    { time, level: 'error', message: 'Bad ***', docId: '\u2028', reason: 'redis://u:***@host' },
  ])
})

it('counts repeats, and lets no kind hide another', () => {
  const lines = logged('json')
  const throttled = new ThrottledLog()
  for (let i = 0; i < 50; i++) throttled.write('a', 'warn', 'A')
  throttled.write('b', 'warn', 'B')
  vi.advanceTimersByTime(10_000)
  for (const kind of ['a', 'b']) throttled.write(kind, 'warn', kind.toUpperCase())
  throttled.close()
  expect(lines().map(({ message, repeats = '' }) => message + repeats)).toEqual(['A', 'B', 'A49', 'B', 'A1'])
})

it('writes a bounded number of lines, however many kinds there are', () => {
  const lines = logged('json')
  const throttled = new ThrottledLog()
  for (let i = 0; i < 5000; i++) throttled.write(`${i}`, 'warn', 'A')
  throttled.close()
  expect([lines().length, lines().at(-1).repeats]).toEqual([102, 4899])
})
