/** `agent-registry`: run a node, or embed a registry. Everything from `agent-registry/client` is here too. */
export * from './client/index.js';
export type { Logger } from './core/ports/logger.js';
export type { Clock } from './core/time/clock.js';
export { type EmbeddedRegistry, openRegistry } from './node/embedded.js';
export { createNode, type RegistryNode } from './node/node.js';
export type { NodeOptions, RegistryOptions } from './node/options.js';
