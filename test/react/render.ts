import { createElement, StrictMode } from 'react'
import { flushSync } from 'react-dom'
import { createRoot } from 'react-dom/client'
import { onTestFinished, vi } from 'vitest'

/** Runs hooks under StrictMode in React's own renderer. They draw nothing, so they need next to no DOM. */
export function renderHooks(useHooks, props = {}) {
  vi.stubGlobal('window', { HTMLIFrameElement: class {} })
  const node = () => ({ addEventListener() {}, removeEventListener() {} })
  const container = { ...node(), nodeType: 1, tagName: 'DIV', ownerDocument: node() }
  const view = { value: undefined, renders: 0, errors: [], render, unmount: () => root.unmount() }
  const root = createRoot(container, { onUncaughtError: (error) => view.errors.push(error) })
  function Hooks(props) {
    view.value = useHooks(props)
    view.renders++
    return null
  }
  function render(props) {
    flushSync(() => root.render(createElement(StrictMode, null, createElement(Hooks, props))))
  }
  onTestFinished(view.unmount)
  render(props)
  return view
}
