import type { Provider, StatusEvent } from '../editors/index.js'
import { useSelection } from './use-selection.js'

const UNOPENED: StatusEvent = { status: 'connecting', readOnly: false, error: undefined }

function watch(provider: Provider, onChange: () => void): () => void {
  provider.on('status', onChange)
  return () => provider.off('status', onChange)
}

/** A provider's status, kept up to date. It is `'connecting'` while there is no provider. */
export function useStatus(provider: Provider | undefined): StatusEvent {
  return useSelection(provider, watch, () => {
    const { status, readOnly, error } = provider ?? UNOPENED
    return { status, readOnly, error }
  })
}
