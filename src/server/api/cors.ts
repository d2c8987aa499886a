import { HttpError } from './answers.js'

export const preflight = ({ headers }: Request): Response =>
  new Response(null, {
    status: 204,
    headers: {
      'Access-Control-Allow-Methods': 'GET, POST, DELETE',
      'Access-Control-Allow-Headers': headers.get('access-control-request-headers') ?? '',
      'Access-Control-Max-Age': '7200',
    },
  })

/**
 * The headers that let the page which made a request read its answer. It throws if that page may not ask.
 * `isListed` tells whether an origin is in `allowedOrigins`, and gives nothing if there is no such list.
 */
export function corsHeaders(
  request: Request,
  isListed: (origin: string) => boolean | undefined,
): Record<string, string> {
  const { headers } = request
  const origin = headers.get('origin')
  if (origin === null) return {}
  const exposed = { 'Access-Control-Expose-Headers': 'ETag, Retry-After' }
  const listed = isListed(origin)
  if (listed) {
    return { ...exposed, 'Access-Control-Allow-Origin': origin, 'Access-Control-Allow-Credentials': 'true' }
  }
  // A browser adds these by itself, also to a form that a stranger's page submits.
  const isAmbient = headers.has('cookie') || !/^bearer\s/i.test(headers.get('authorization') ?? 'bearer ')
  if (listed === undefined && (!isAmbient || isOwnPage(request, origin))) {
    return { ...exposed, 'Access-Control-Allow-Origin': '*' }
  }
  const message = `The origin ${JSON.stringify(origin.slice(0, 100))} is not in allowedOrigins`
  throw new HttpError(403, 'refused', listed === false ? message : `${message}, so it may send no cookies`)
}

/** A proxy may have changed `Host`, and a browser sends `Sec-Fetch-Site` only to a secure address. */
function isOwnPage({ headers, url }: Request, origin: string): boolean {
  const site = headers.get('sec-fetch-site')
  if (site !== null) return site === 'same-origin'
  return URL.canParse(origin) && new URL(origin).host === (headers.get('host') ?? new URL(url).host)
}
