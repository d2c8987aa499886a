/**
 * The server without Node: for Bun, Deno, Cloudflare Workers and any other host of `Request` and `Response`.
 *
 * @module ysync-connector/server/portable
 */
export type * from './types.js'
export {
  createServer,
  type PortableServer,
  type PortableServerOptions,
  type RouteOptions,
} from './web/server.js'
