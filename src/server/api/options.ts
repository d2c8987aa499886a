import { checkNames, SyncError } from '../../base/errors.js'
import { toPrefix } from '../accept/paths.js'

/** Options of the HTTP API. */
export interface ApiOptions {
  /** What comes before `/documents` in its URLs. Default `'/api'`. */
  path?: string | undefined
}

/** The path of the list of documents, below which all other routes lie. */
export function resolveApiPath(given: true | ApiOptions): string {
  const options = given === true ? {} : given
  checkNames('option of api', options, ['path'])
  const { path = '/api' } = options
  if (typeof path === 'string' && /^[\w.~/-]*$/.test(path.trim())) return `${toPrefix(path)}documents`
  throw new SyncError(
    'invalid-argument',
    `api.path must be a path such as '/api'; got ${JSON.stringify(path)}`,
  )
}
