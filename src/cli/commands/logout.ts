import type { Command } from 'commander';
import { revoke } from '../../client/sign-in/session.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { define, type Globals, run } from '../command.js';
import { findNode } from '../connection.js';
import { fetchForSignIn, sessionsFor } from '../login/logged-in.js';
import type { SessionFile } from '../login/session-file.js';
import { note, show } from '../output.js';
import { readTrusted } from '../pem-files.js';

export function addCommand(program: Command): void {
  define(program, 'logout', 'End the login at a node', ['logout --url https://registry.acme.example']).action(
    run(logout),
  );
}

async function logout(flags: Globals): Promise<void> {
  // With --url, the node need not be running.
  const node = await findNode({ ...flags, token: undefined, tokenFile: undefined }).catch((error) =>
    flags.url !== undefined && hasCode(error, 'unreachable') ? { url: flags.url } : Promise.reject(error),
  );
  const files = sessionsFor(node);
  const send = fetchForSignIn(node, await readTrusted(flags.caFile));
  for (const file of files) await file.locked(() => end(file, send));
  const logged_out = files.length > 0;
  show({ url: node.url, logged_out }, [
    logged_out ? `Logged out of ${node.url}.` : `You were not logged in to ${node.url}.`,
  ]);
}

async function end(file: SessionFile, send: typeof fetch): Promise<void> {
  const warn = (cause: string): void =>
    note(`warning: the refresh token is deleted, but not revoked. ${cause}`);
  try {
    if (!(await revoke(await file.read(), send))) warn('The issuer has no revocation endpoint.');
  } catch (error) {
    warn(messageOf(error));
  }
  file.remove();
}
