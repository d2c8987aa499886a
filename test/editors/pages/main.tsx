// Runs the editor that the query names, as docs/editors.md sets it up.
import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { createContext, webSocketConnector } from 'ysync-connector'
import { createProvider } from 'ysync-connector/editors'
import { useDocument, useStatus } from 'ysync-connector/react'

const { editor, name } = Object.fromEntries(new URLSearchParams(location.search))
const user = { name, color: '#0369a1' }
const [element, output] = [document.getElementById('editor'), document.querySelector('output')]
const ctx = createContext()

const EDITORS = {
  Tiptap: () => import('./manual/tiptap.ts'),
  BlockNote: () => import('./manual/blocknote.ts'),
  CodeMirror: () => import('./manual/codemirror.ts'),
  Monaco: () => import('./manual/monaco.ts'),
}

if (editor === 'Lexical') {
  const { Editor } = await import('./manual/lexical.tsx')
  function App({ mounts }) {
    const provider = useDocument(ctx, 'notes', webSocketConnector('/sync'), { token: () => name })
    output.value = useStatus(provider).status
    return provider && <Editor key={mounts} provider={provider} user={user} />
  }
  const root = createRoot(element)
  let mounts = 0
  window.remount = () =>
    root.render(
      <StrictMode>
        <App mounts={++mounts} />
      </StrictMode>,
    )
  window.remount()
} else {
  const { mount } = await EDITORS[editor]()
  const provider = createProvider(ctx, 'notes', webSocketConnector('/sync'), { token: name })
  provider.on('status', ({ status }) => (output.value = status))
  mount(element, provider, user)
}
