/**
 * A simulated network for testing peers, and conformance checks for transports and stores.
 *
 * @module ysync-connector/testing
 */
export { checkStorage } from './check-storage.js'
export { assertEqualDocs, type DocOrHolder } from './difference.js'
export type { Broadcast } from './network/broadcast.js'
export type { Host, Peer } from './network/host.js'
export type { Link, LinkOptions } from './network/link.js'
export type { Medium } from './network/medium.js'
export { createNetwork, type Network, type NetworkOptions } from './network/network.js'
export type { MediumOptions } from './network/port.js'
export type { Routes } from './network/routes.js'
export { simulate, type SimulateOptions } from './network/simulate.js'
export type { SentMessage } from './network/wire.js'
export { createPeers, type ConnectedPeer, type PeerGroup, type PeerList, type PeersOptions } from './peers.js'
export { checkTransport, type CheckTransportOptions } from './transport/check-transport.js'
export type { TransportFixture } from './transport/trial.js'
