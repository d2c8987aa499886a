// Preloaded into every server under test. It reports the whole process's CPU time, on all threads, to
// the microsecond, and ends the process with the benchmark in a way that lets --cpu-prof write its file.
const { readFileSync } = require('node:fs')

/** On Linux, `maxRSS` starts at the size of the process that forked this one. */
const peakKiB = () =>
  process.platform === 'linux'
    ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1])
    : process.resourceUsage().maxRSS

// Worker threads load this file too, and have no `send`.
if (process.send) {
  process.on('message', (question) => {
    if (question.peak) return process.send(peakKiB() * 1024)
    const { user, system } = process.cpuUsage()
    process.send({ cpuMs: (user + system) / 1000, rssBytes: process.memoryUsage.rss() })
  })
  process.on('disconnect', () => process.exit())
  // A server that has shut down must be free to exit.
  process.channel.unref()
}
