// Run with `npx vite examples/webrtc`. Two peers in one page share a list over a real data channel.
import { createContext, handleConnector } from 'ysync-connector'
import { call } from './call.js'
import { dataChannelConnector } from './data-channel.js'

// Chromium offers loopback candidates only when started with --allow-loopback-in-peer-connection.
const links = await call({ loopbackOnly: new URLSearchParams(location.search).has('loopback') })

for (const [index, link] of links.entries()) {
  const ctx = createContext()
  const messages = ctx.open('chat').doc.getArray<string>('messages')
  const connection = handleConnector(ctx, 'chat', dataChannelConnector(link))

  const form = document.forms[index] as HTMLFormElement
  const input = form.querySelector('input') as HTMLInputElement
  const status = form.querySelector('output') as HTMLOutputElement
  const log = form.querySelector('pre') as HTMLPreElement

  connection.on('status', (value) => (status.value = value))
  messages.observe(() => (log.textContent = messages.toArray().join('\n')))
  form.onsubmit = (event) => {
    event.preventDefault()
    messages.push([input.value])
    input.value = ''
  }
}
