// Hands the library to the tests' scripts.
import * as core from 'ysync-connector'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import * as testing from 'ysync-connector/testing'
import { call } from '../../../examples/webrtc/call.js'
import { dataChannelConnector } from '../../../examples/webrtc/data-channel.js'

/** Each starts guest.ts, and gives a port to it. */
const guests = {
  Worker: () => new Worker(new URL('./guest.ts', import.meta.url), { type: 'module' }),
  SharedWorker: () => new SharedWorker(new URL('./guest.ts', import.meta.url), { type: 'module' }).port,
  async iframe() {
    // Another origin, on the same server.
    const origin = `http://localhost:${location.port}`
    const frame = Object.assign(document.createElement('iframe'), { src: `${origin}/frame.html` })
    await new Promise((resolve) => (document.body.appendChild(frame).onload = resolve))
    const { port1, port2 } = new MessageChannel()
    frame.contentWindow.postMessage('connect', origin, [port2])
    return port1
  },
}

const uncaught: string[] = []
addEventListener('error', ({ message }) => uncaught.push(message))
addEventListener('unhandledrejection', ({ reason }) => uncaught.push(String(reason)))

Object.assign(window, {
  uncaught,
  ...core,
  ...testing,
  indexedDbStorage,
  call,
  dataChannelConnector,
  guests,
})
