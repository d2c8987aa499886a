// Preloaded into every server under test. It reports the whole process's CPU time, on all threads, to
// the microsecond, and ends the process with the benchmark in a way that lets --cpu-prof write its file.
if (process.send) {
  process.on('message', () => {
    const { user, system } = process.cpuUsage()
    process.send({ cpuMs: (user + system) / 1000, rssBytes: process.memoryUsage.rss() })
  })
  process.on('disconnect', () => process.exit())
}
