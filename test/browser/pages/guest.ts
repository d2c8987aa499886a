// Runs in a Worker, a SharedWorker or an iframe. It signs the document, and answers each question in capitals.
import { createContext, handleConnector, messagePortConnector } from 'ysync-connector'

const scope = self.constructor.name
const ctx = createContext()
const { doc, awareness } = ctx.open('notes')
doc.getText('signature').insert(0, scope)
awareness.setLocalState({ name: scope })
const questions = doc.getMap<string>('questions')
questions.observe(({ keysChanged }) => {
  for (const key of keysChanged) doc.getMap('answers').set(key, questions.get(key).toUpperCase())
})

const connect = (port, options?) => handleConnector(ctx, 'notes', messagePortConnector(port), options)
// A worker outlives the page's connections, so it waits for the next.
if (scope === 'DedicatedWorkerGlobalScope') connect(self, { reconnect: true })
else self.addEventListener(scope === 'Window' ? 'message' : 'connect', ({ ports }) => connect(ports[0]))
