import type { Provider } from 'ysync-connector/editors'
import { byId, element } from './page.js'

interface Version {
  id: string
  time: string
  name?: string
  editors: string[]
}

const REFRESH_MS = 2000
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' })

const panel = byId('history') as HTMLDetailsElement
const problem = byId('history-problem')
const dialog = byId('version') as HTMLDialogElement

const titleOf = ({ name }: Version): string => name ?? 'Automatic'
const detailsOf = ({ time, editors }: Version): string =>
  [TIME.format(new Date(time)), editors.join(', ')].filter(Boolean).join(' · ')

/** Lists, saves, previews and restores versions, through the server's HTTP API. */
export function showHistory(provider: Provider, docId: string, token: string): void {
  let shown = ''

  async function call(method: string, path: string, body?: object): Promise<Response> {
    if (!provider.connection?.synced) throw new Error('The history needs the server.')
    // A version must hold what has just been typed.
    if (method !== 'GET') await provider.connection.flush()
    const response = await fetch(`/api/documents/${encodeURIComponent(docId)}${path}`, {
      method,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify(body),
    })
    if (!response.ok) throw new Error(((await response.json()) as { message: string }).message)
    return response
  }

  async function refresh(): Promise<void> {
    if (!panel.open || !provider.connection?.synced) return
    const json = await (await call('GET', '/versions')).text()
    // New rows would take the focus from the old.
    if (json === shown) return
    const { versions } = JSON.parse((shown = json)) as { versions: Version[] }
    byId('versions').replaceChildren(...versions.map(row))
  }

  function row(version: Version): HTMLElement {
    const button = element(
      'button',
      '',
      element('b', '', titleOf(version)),
      element('small', '', detailsOf(version)),
    )
    button.onclick = () => run(() => preview(version))
    return element('li', '', button)
  }

  async function preview(version: Version): Promise<void> {
    const path = `/versions/${encodeURIComponent(version.id)}`
    const { body } = (await (await call('GET', `${path}?roots=body:text`)).json()) as { body: string }
    const { createPreview } = await import('./editor.js')
    if (dialog.open) return
    const view = createPreview(body)
    byId('version-title').replaceChildren(titleOf(version), element('small', '', detailsOf(version)))
    byId('restore').onclick = () => run(() => call('POST', `${path}/restore`))
    dialog.addEventListener('close', () => view.destroy(), { once: true })
    dialog.showModal()
  }

  function run(action: () => Promise<unknown>): void {
    problem.textContent = ''
    action().then(refresh).catch(report)
  }

  byId('save').onsubmit = (event) => {
    const name = byId('version-name') as HTMLInputElement
    event.preventDefault()
    run(() => call('POST', '/versions', { name: name.value }).then(() => (name.value = '')))
  }
  byId('reset').onclick = () => {
    if (confirm('Keep the text, and drop its whole history?')) run(() => call('POST', '/shrink'))
  }
  byId('delete').onclick = () => {
    if (confirm('Delete the text and its history, for everyone?')) run(() => call('DELETE', ''))
  }

  // Other users and the server save versions too.
  const timer = setInterval((panel.ontoggle = () => void refresh().catch(report)), REFRESH_MS)
  provider.doc.on('destroy', () => {
    clearInterval(timer)
    dialog.close()
    byId('versions').replaceChildren()
  })
}

function report({ message }: Error): void {
  problem.textContent = message
}
