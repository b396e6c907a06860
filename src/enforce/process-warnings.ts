import type { Logger } from '../core/ports/logger.js';

const given = new Set<string>();

function emit(fields: object, message: string): void {
  process.emitWarning(`requireAgent: ${message}`, { code: 'AGENT_REGISTRY', detail: JSON.stringify(fields) });
}

/** A library has no log of its own. A program may have many `requireAgent`s, so each warning is given only once. */
export const processWarnings: Logger = {
  info() {},
  warn(fields, message) {
    if (!given.has(message)) emit(fields, message);
    given.add(message);
  },
  error: emit,
};
