import { broadcastChannelConnector, createContext, webSocketConnector } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { showPeople } from './people.js'
import { showLocalStatus, showProblem, showStatus } from './status.js'

const docId = new URLSearchParams(location.search).get('doc') ?? 'welcome'
// An app with accounts puts the user's id in this name.
const localName = 'ysync-editor'

const offlineSwitch = document.getElementById('offline') as HTMLInputElement
offlineSwitch.checked = sessionStorage.getItem('offline') === 'true'
const connect = !offlineSwitch.checked

const ctx = createContext({ storage: indexedDbStorage(localName) })
ctx.on('error', showProblem)
const server = createProvider(ctx, docId, webSocketConnector('/sync'), { connect })
const tabs = createProvider(ctx, docId, broadcastChannelConnector(localName), { connect })

showPeople(server.awareness)
showStatus('status', server)
showStatus('server', server)
showStatus('tabs', tabs, { saving: 'Connected', saved: 'Connected' })
showLocalStatus('local', server.handle)
// CodeMirror is most of the download, and the sync need not wait for it.
void import('./editor.js').then(({ createEditor }) => createEditor(server))

// The switch cuts off the other tabs too, or they would pass this one's edits on to the server.
offlineSwitch.addEventListener('change', () => {
  sessionStorage.setItem('offline', String(offlineSwitch.checked))
  for (const provider of [server, tabs]) {
    if (offlineSwitch.checked) provider.disconnect()
    else provider.connect()
  }
})
