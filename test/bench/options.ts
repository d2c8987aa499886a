import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { CONTENDERS } from './contenders.js'
import { readTrace, syntheticTrace } from './trace.js'
import { GROUPS, WORKLOADS } from './workloads/index.js'

const list = (entries: [string, string][]) =>
  entries.map(([name, text]) => `  ${name.padEnd(16)}${text}`).join('\n')

const USAGE = `Usage: npm run bench -- [options]

  --workloads a,b      Workloads or groups (default: default)
  --servers a,b        Who runs them (default: each workload's own list)
  --rounds N           Runs behind each median (default: 3, and 1 for soak)
  --traces FOLDER      Holds sveltecomponent.json.gz and seph-blog1.json.gz, from
                       github.com/josephg/editing-traces (default: seeded synthetic typing)
  --trace FILE         The trace for all workloads but join
  --join-trace FILE    The trace for join
  --scale X            Shrinks the workloads of the group editors, for a quick look: 0.1 is a tenth
  --soak-seconds N     The length of soak (default: 600)
  --source             Runs our code from src/, not from dist/
  --node-flag=FLAG     Passed to Node for our code, such as --node-flag=--cpu-prof; may be repeated

Workloads:
${list(Object.entries(WORKLOADS).map(([name, { about }]) => [name, about]))}

Groups:
${list(Object.entries(GROUPS).map(([name, members]) => [name, members.join(', ')]))}

Servers: ${Object.keys(CONTENDERS).join(', ')}
  -hp has clients that speak Hocuspocus's protocol; -file and -postgres have a store;
  ysync-versions is ysync-file with versions, which -3s makes 200 times as often;
  ysync-client is our client on y-websocket's server; release is the last release, built from git;
  floor moves bytes and does nothing else.`

function names(flag: string, given: string, known: string[]): string[] {
  const wanted = given.split(',').map((name) => name.trim().toLowerCase())
  const unknown = wanted.find((name) => !known.includes(name))
  if (unknown === undefined) return [...new Set(wanted)]
  throw new Error(`--${flag} has no ${JSON.stringify(unknown)}; choose from ${known.join(', ')}`)
}

function count(flag: string, given: string | undefined): number | undefined {
  if (given === undefined) return undefined
  if (Number.isInteger(Number(given)) && Number(given) > 0) return Number(given)
  throw new Error(`--${flag} must be a whole number, 1 or more; got ${JSON.stringify(given)}`)
}

function parse() {
  const text = { type: 'string' } as const
  const { values } = parseArgs({
    options: {
      workloads: { ...text, default: 'default' },
      servers: text,
      rounds: text,
      traces: text,
      trace: text,
      'join-trace': text,
      'soak-seconds': text,
      scale: { ...text, default: '1' },
      source: { type: 'boolean', default: false },
      'node-flag': { ...text, multiple: true, default: [] },
      help: { type: 'boolean' },
    },
  })
  if (values.help) {
    console.log(USAGE)
    process.exit()
  }
  const load = (path: string | undefined, name: string, editCount: number) => {
    path ??= values.traces && join(values.traces, `${name}.json.gz`)
    return path ? readTrace(path) : syntheticTrace(editCount)
  }
  const scale = Number(values.scale)
  if (!(scale > 0 && scale <= 1))
    throw new Error(`--scale must be above 0, and at most 1; got ${JSON.stringify(values.scale)}`)
  const chosen = names('workloads', values.workloads, Object.keys({ ...WORKLOADS, ...GROUPS }))
  return {
    workloads: [...new Set(chosen.flatMap((name) => GROUPS[name] ?? name))],
    servers:
      values.servers === undefined ? undefined : names('servers', values.servers, Object.keys(CONTENDERS)),
    rounds: count('rounds', values.rounds),
    launch: { fromSource: values.source, nodeFlags: values['node-flag'] },
    scale,
    inputs: {
      scaled: (count: number) => Math.max(1, Math.round(count * scale)),
      soakSeconds: count('soak-seconds', values['soak-seconds']) ?? 600,
      trace: load(values.trace, 'sveltecomponent', 18_000),
      joinTrace: load(values['join-trace'], 'seph-blog1', 137_000),
    },
  }
}

/** Ends the process with one line if the command line makes no sense. */
export function readOptions() {
  try {
    return parse()
  } catch (error) {
    console.error(`${(error as Error).message} (see --help)`)
    process.exit(2)
  }
}
