import { broadcastChannelConnector, createContext, startAfresh, webSocketConnector } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { showEnding, whenEnded } from './ending.js'
import { showHistory } from './history.js'
import { byId } from './page.js'
import { account, showPeople } from './people.js'
import { showLocalStatus, showProblem, showStatus } from './status.js'

const docId = new URLSearchParams(location.search).get('doc') ?? 'welcome'
const localName = `ysync-editor:${account}`
// An app with real accounts gets a signed token from its backend.
const token = String(new URLSearchParams({ account }))

const offlineSwitch = byId('offline') as HTMLInputElement
offlineSwitch.checked = sessionStorage.getItem('offline') === 'true'

const ctx = createContext({ storage: indexedDbStorage(localName) })
ctx.on('error', showProblem)

/** Opens the document, and does so again whenever it has been deleted or reset. */
async function edit(): Promise<void> {
  const connect = !offlineSwitch.checked
  const server = createProvider(ctx, docId, webSocketConnector('/sync'), { connect, token })
  const tabs = createProvider(ctx, docId, broadcastChannelConnector(localName), { connect })
  const ended = whenEnded(server)

  showPeople(server.awareness)
  showStatus('status', server)
  showStatus('server', server)
  showStatus('tabs', tabs, { saving: 'Connected', saved: 'Connected' })
  showLocalStatus('local', server.handle)
  showHistory(server, docId, token)

  // The switch cuts off the other tabs too, or they would pass this one's edits on to the server.
  offlineSwitch.onchange = () => {
    sessionStorage.setItem('offline', String(offlineSwitch.checked))
    for (const provider of [server, tabs]) {
      if (offlineSwitch.checked) provider.disconnect()
      else provider.connect()
    }
  }

  // CodeMirror is most of the download, and the sync need not wait for it.
  const { createEditor } = await import('./editor.js')
  const editor = createEditor(server)

  const { reason, connection } = await ended
  editor.destroy()
  showEnding(reason, server.doc.getText('body').toJSON())
  // A tab that is offline hears from the local store, where another tab has done this already.
  if (connection) await startAfresh(connection)
  for (const provider of [server, tabs]) provider.destroy()
  return edit()
}

edit().catch((error: unknown) => (byId('problem').textContent = String(error)))
