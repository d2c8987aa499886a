#!/usr/bin/env node
import { constants } from 'node:os'
import { ignore } from '../base/promises.js'
import { parseArguments } from './arguments.js'
import { checkEnvironment, mendNames } from './environment.js'
import { configureLog, logFatal } from './log.js'
import { explain, say } from './output.js'
import { readSettings } from './settings.js'

/** Each command loads only its own code. Gives whether it succeeded. */
async function run(): Promise<boolean> {
  const args = parseArguments(process.argv.slice(2))
  mendNames(process.env)
  const settings = readSettings(args.flags, process.env)
  if (args.command === 'help' || args.command === 'version') {
    const { HELP, version } = await import('./help.js')
    say(args.command === 'help' ? HELP : version())
    return true
  }
  if (args.command === 'serve') {
    configureLog(settings.logLevel, settings.logFormat)
    checkEnvironment(process.env, args.flags)
    const { serve } = await import('./serve/serve.js')
    // The copy reads every setting, so a bad one is refused before anything is opened.
    return serve({ ...settings }, args.flags.has('relay'))
  }
  if (args.command === 'token') {
    const { printToken } = await import('./token.js')
    await printToken(args, settings)
    return true
  }
  // Leaving through `exit` lets an import remove its scratch copy. A store survives a stop at any point.
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]))
  }
  const { runTool } = await import('./tools/tools.js')
  return runTool(args, settings)
}

function fail(error: unknown): void {
  logFatal(explain(error))
  process.exitCode = 1
}

const streams = [process.stdout, process.stderr]
// A reader that has had enough, as `head` does, is no failure. Nor may a lost log stop a server.
process.stdout.once('error', ({ code, message }: NodeJS.ErrnoException) => {
  if (code !== 'EPIPE') fail(`The output is incomplete (${message}). Send it somewhere that can take it.`)
})
for (const stream of streams) stream.on('error', ignore)

await run().then((succeeded) => succeeded || (process.exitCode = 1), fail)

// A hooks module may have left timers or sockets open, so the exit is explicit, once the output is out.
for (const stream of streams) await new Promise((done) => stream.write('', done))
process.exit()
