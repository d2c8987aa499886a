// Adds up vitest's JSON reports, and fails unless every test passed.
import { existsSync, readFileSync } from 'node:fs'

const counts = { passed: 0, failed: 0, skipped: 0 }
for (const report of process.argv.slice(2)) {
  // A suite that left no report, or a file that failed outside its tests, counts as one failure.
  const files = existsSync(report)
    ? JSON.parse(readFileSync(report, 'utf8')).testResults
    : [{ status: 'failed', assertionResults: [] }]
  for (const { status, assertionResults: tests } of files) {
    for (const test of tests) counts[test.status in counts ? test.status : 'skipped']++
    if (status === 'failed' && !tests.some((test) => test.status === 'failed')) counts.failed++
  }
}
console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`)
process.exitCode = Number(counts.failed + counts.skipped > 0)
