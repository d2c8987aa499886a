// Run with: npx tsx examples/child-process/main.ts
import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { createContext, handleConnector, streamTransport } from 'ysync-connector'

const script = fileURLToPath(new URL('child.ts', import.meta.url))
const child = spawn(process.execPath, [...process.execArgv, script], { stdio: ['pipe', 'pipe', 'inherit'] })

const ctx = createContext()
handleConnector(ctx, 'job', streamTransport({ readable: child.stdout, writable: child.stdin }))

const job = ctx.open('job').doc.getMap<string>('job')
job.set('question', 'hello over stdio')
await new Promise((resolve) => job.observe(resolve))
console.log(`the child answers: ${String(job.get('answer'))}`)
await ctx.close()
