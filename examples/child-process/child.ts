// Standard output carries the frames, so this process must print only with console.error.
import { createContext, handleConnector, streamTransport } from 'ysync-connector'

const ctx = createContext()
const job = ctx.open('job').doc.getMap<string>('job')
job.observe(({ keysChanged }) => {
  if (keysChanged.has('question')) job.set('answer', String(job.get('question')).toUpperCase())
})

const stdio = { readable: process.stdin, writable: process.stdout }
await handleConnector(ctx, 'job', streamTransport(stdio)).closed
await ctx.close()
