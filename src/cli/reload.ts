/** Reading a server's files again while it runs. */
import { unwatchFile, watchFile } from 'node:fs';
import { messageOf } from '../core/errors.js';
import type { Logger } from '../core/ports/logger.js';
import { expiryOf, readTls, type Tls } from './pem-files.js';

const WATCH_MS = 500;

/**
 * Runs `reload` at each SIGHUP, and whenever one of `paths` changes. Call this before the first reading, so
 * that no change is missed, and call what it returns once the server has started. `signal` ends it.
 */
export function onReload<Server>(
  paths: readonly string[],
  reload: (server: Server) => Promise<void>,
  signal?: AbortSignal,
): (server: Server) => void {
  let start: (server: Server) => void = () => {};
  // One reading at a time, so that an older one never lands last.
  let turn = new Promise<Server>((resolve) => {
    start = resolve;
  });
  let isDue = false;
  const ask = (): void => {
    if (isDue) return;
    isDue = true;
    turn = turn.then(async (server) => {
      isDue = false;
      if (!signal?.aborted) await reload(server);
      return server;
    });
  };
  // Each service of a guard listens, and Node would take more than ten for a leak.
  process.setMaxListeners(0).on('SIGHUP', ask);
  // Polling also sees a file that is replaced, as editors and Kubernetes do, where a watch would lose it.
  for (const path of new Set(paths))
    watchFile(path, { interval: WATCH_MS, persistent: false }, ask).setMaxListeners(0);
  signal?.addEventListener('abort', () => {
    process.off('SIGHUP', ask);
    for (const path of paths) unwatchFile(path, ask);
  });
  return start;
}

interface TlsServer {
  setTls(tls: Tls): void;
}

/** Reads `--tls-cert` and `--tls-key`, and later gives each good pair to the server that `follow` names. */
export async function openTls(
  { tlsCert, tlsKey }: { tlsCert?: string; tlsKey?: string },
  logger: Logger,
  signal?: AbortSignal,
): Promise<{ tls: Tls | undefined; follow(server: TlsServer): void }> {
  const paths = [tlsCert ?? [], tlsKey ?? []].flat();
  if (paths.length === 0) {
    // From a supervisor or logrotate it means "reload". Only from a terminal does it mean "stop".
    if (!process.stderr.isTTY && process.listenerCount('SIGHUP') === 0) process.on('SIGHUP', () => {});
    return { tls: undefined, follow() {} };
  }
  const report = (tls: Tls, message: string): void => {
    const expiry = expiryOf(tls);
    const fields = { expires_at: expiry.toISOString() };
    if (expiry.getTime() > Date.now()) logger.info(fields, message);
    else logger.warn(fields, `${message}, but has expired`);
  };
  const reload = async (server: TlsServer): Promise<void> => {
    try {
      if (paths.includes('-')) throw new Error('Standard input cannot be read again.');
      const renewed = await readTls(tlsCert, tlsKey);
      server.setTls(renewed);
      report(renewed, 'the certificate was reloaded');
    } catch (error) {
      logger.error({ problem: messageOf(error) }, 'the certificate was not reloaded, so the old one stays');
    }
  };
  const start = onReload(paths, reload, signal);
  const tls = await readTls(tlsCert, tlsKey);
  return {
    tls,
    follow(server): void {
      report(tls, 'the certificate was loaded');
      start(server);
    },
  };
}
