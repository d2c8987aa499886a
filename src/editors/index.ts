/**
 * A provider for editors, with one status to show. It needs no framework.
 *
 * @module ysync-connector/editors
 */
export { lexicalProviderFactory, type LexicalProvider } from './lexical.js'
export { createProvider, type Provider, type ProviderEvents, type ProviderOptions } from './provider.js'
export type { Status, StatusEvent } from './status.js'
