// Run with `npx vite examples/react`, and open the page in two tabs.
import { StrictMode } from 'react'
import { createRoot } from 'react-dom/client'
import { broadcastChannelConnector, createContext } from 'ysync-connector'
import { Board } from './board.js'

const ctx = createContext()
// With a server: webSocketConnector('ws://localhost:1234').
const connector = broadcastChannelConnector('ysync-react')

createRoot(document.getElementById('root') as HTMLElement).render(
  <StrictMode>
    <Board ctx={ctx} docId="votes" connector={connector} />
  </StrictMode>,
)
