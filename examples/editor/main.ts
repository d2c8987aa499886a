import {
  broadcastChannelConnector,
  createContext,
  handleConnector,
  webSocketConnector,
} from 'ysync-connector'
import { indexedDbStorage } from 'ysync-connector/storage/indexeddb'
import { createEditor } from './editor.js'
import { showPeople } from './people.js'
import { showLocalStatus, showProblem, showServerStatus, showTabsStatus } from './status.js'

const docId = new URLSearchParams(location.search).get('doc') ?? 'welcome'
// An app with accounts puts the user's id in this name.
const localName = 'ysync-editor'

const ctx = createContext({ storage: indexedDbStorage(localName) })
ctx.on('error', showProblem)
const handle = ctx.open(docId)

showPeople(handle.awareness)
showLocalStatus(handle)
createEditor(handle.doc.getText('body'), handle.awareness)

const offlineSwitch = document.getElementById('offline') as HTMLInputElement
let online: AbortController | undefined

/** The switch cuts off the other tabs too, or they would pass this one's edits on to the server. */
function followSwitch(): void {
  sessionStorage.setItem('offline', String(offlineSwitch.checked))
  online?.abort()
  online = new AbortController()
  if (offlineSwitch.checked) online.abort()
  const { signal } = online
  showServerStatus(handleConnector(ctx, docId, webSocketConnector('/sync'), { signal }), handle.doc)
  showTabsStatus(handleConnector(ctx, docId, broadcastChannelConnector(localName), { signal }))
}

offlineSwitch.checked = sessionStorage.getItem('offline') === 'true'
offlineSwitch.addEventListener('change', followSwitch)
followSwitch()
