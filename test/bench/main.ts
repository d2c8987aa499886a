// `npm run bench -- --help` lists the options. Tables go to stdout as Markdown, and progress to stderr.
import { cpus, totalmem } from 'node:os'
import { CONTENDERS } from './contenders.js'
import { readOptions } from './options.js'
import { format, targetReport, workloadReport } from './report.js'
import { Results } from './results.js'
import { Stage } from './stage.js'
import { WORKLOADS } from './workloads/index.js'
import type { Figures } from './workloads/workload.js'

const RUN_TIMEOUT_MS = 300_000

const { workloads, servers, rounds, launch, scale, inputs } = readOptions()
const results = new Results()

async function runOnce(workload: string, contender: string, run: (stage: Stage) => Promise<Figures>) {
  const stage = new Stage(CONTENDERS[contender], launch)
  const timeoutMs = RUN_TIMEOUT_MS + (workload === 'soak' ? inputs.soakSeconds * 1000 : 0)
  const timeout = new Promise<never>((_, reject) => {
    const timer = setTimeout(() => reject(new Error(`Not done after ${timeoutMs} ms`)), timeoutMs)
    stage.own({ stop: () => clearTimeout(timer) })
  })
  try {
    await stage.start(WORKLOADS[workload].serverCount ?? 1)
    const figures = await Promise.race([run(stage), timeout])
    results.add(workload, contender, figures)
    const shown = Object.entries(figures).map(([heading, value]) => `${heading}: ${format(value)}`)
    console.error(`${workload}, ${contender}: ${shown.join('; ')}`)
  } catch (error) {
    console.log(`**FAILED** ${workload}, ${contender}: ${(error as Error).message}\n`)
    process.exitCode = 1
  } finally {
    await stage.stop()
  }
}

// Through `exit`, whose listeners end Redis and PostgreSQL.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

const described = [inputs.trace, inputs.joinTrace].map(
  ({ name, edits }) => `${name} (${format(edits.length)} edits)`,
)
console.log(`# Benchmark

Node ${process.version} on ${process.platform}, ${cpus().length} x ${cpus()[0]?.model}, ${format(totalmem() / 2 ** 30)} GiB.
Trace: ${described[0]}. Join trace: ${described[1]}.
Medians of ${rounds ?? 3} rounds, each on fresh processes. In brackets: how many times less than the better peer,
or than Hocuspocus for clients that speak its protocol.
`)

for (const workload of workloads) {
  const { prepare, contenders } = WORKLOADS[workload]
  const run = prepare(inputs)
  // The servers take turns within a round, so that a slow spell of the machine falls on all of them.
  for (let left = rounds ?? (workload === 'soak' ? 1 : 3); left > 0; left--) {
    for (const contender of servers ?? contenders) await runOnce(workload, contender, run)
  }
  console.log(workloadReport(results, workload))
}
console.log(scale < 1 ? `Run at a scale of ${scale}, so no target applies.` : targetReport(results))
// A run that failed may have left timers behind.
process.stdout.write('', () => process.exit())
