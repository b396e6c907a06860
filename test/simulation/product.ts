/** All that the simulation takes from the product, beyond its public client. */
import express from 'express';
import { silentLogger } from '../../src/core/ports/logger.js';
import { Routes } from '../../src/http/routes.js';
import { assemble } from '../../src/node/assemble.js';
import { settingsFrom } from '../../src/node/options.js';

export * as signing from '../../src/client/signing.js';
export * as ed25519 from '../../src/core/crypto/ed25519.js';
export { fingerprintOf, keyIdOf } from '../../src/core/crypto/public-key.js';
export { verifyEvidence } from '../../src/core/federation/evidence.js';
export { createIdentity, rollOver } from '../../src/core/federation/identity.js';
export { LIMITS } from '../../src/core/limits.js';
export { markRestored } from '../../src/federation/restore/state.js';
export { createGuard, type GuardOptions } from '../../src/guard/guard.js';
export { Dialler } from '../../src/network/dialler.js';
export { SignaturePool } from '../../src/registry/signature-pool.js';
export { openSqlite } from '../../src/store/sqlite/store.js';

export const ADMIN_TOKEN = 'the-admin-token-of-every-node';

/** A node as `createNode` puts it together, less the port and the data folder. */
export async function assembleNode(surroundings, { org, url, leaseMs, onFailure, onShortcut }) {
  const error = ({ err }) => onFailure(err);
  const assembly = await assemble(
    { ...surroundings, logger: { ...silentLogger, error } },
    { ...settingsFrom({ org, lease: leaseMs }), adminToken: ADMIN_TOKEN },
  );
  const app = express();
  const routes = new Routes({ ...assembly, url }, { reads: 'token', rateLimit: 0 }, async () => {});
  routes.mount(app);
  return {
    app,
    handle: (request, response) =>
      routes.answerAtOnce(request, response) ? onShortcut() : app(request, response),
    start: () => assembly.start(),
    close: () => assembly.close(),
    identity: () => assembly.registry.context.log.identity,
  };
}
