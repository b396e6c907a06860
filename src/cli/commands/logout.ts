import type { Command } from 'commander';
import { revoke } from '../../client/sign-in/session.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { parseUrl } from '../../core/names/names.js';
import { createFetch } from '../../network/fetch.js';
import { define, type Globals, run } from '../command.js';
import { findNode } from '../connection.js';
import { fetchForSignIn, sessionsFor } from '../login/logged-in.js';
import { note, show } from '../output.js';
import { readTrusted } from '../pem-files.js';

export function addCommand(program: Command): void {
  define(
    program,
    'logout [service-url]',
    'End the login at a node, or the sign-in of `connect` at a service',
    ['logout --url https://registry.acme.example', 'logout https://files.acme.example/mcp'],
  ).action(run(logout));
}

async function logout(flags: Globals, service?: string): Promise<void> {
  if (service !== undefined) return leaveService(flags, service);
  // With --url, the node need not be running.
  const node = await findNode({ ...flags, token: undefined, tokenFile: undefined }).catch((error) =>
    flags.url !== undefined && hasCode(error, 'unreachable') ? { url: flags.url } : Promise.reject(error),
  );
  const files = sessionsFor(node);
  const send = fetchForSignIn(node, await readTrusted(flags.caFile));
  for (const file of files) await file.locked(() => end(file, async () => revoke(await file.read(), send)));
  report(node.url, files.length > 0);
}

async function leaveService(flags: Globals, address: string): Promise<void> {
  const [{ ServiceSessionFile, resourceAt }, { revokeAppTokens }] = await Promise.all([
    import('../connect/service-session.js'),
    import('../connect/app-tokens.js'),
  ]);
  const url = resourceAt(parseUrl(address));
  const send = createFetch({ ca: await readTrusted(flags.caFile) });
  const files = ServiceSessionFile.allOf(url);
  for (const file of files) await file.locked(() => end(file, () => revokeAppTokens(file.read(), send)));
  report(url, files.length > 0);
}

function report(url: string, logged_out: boolean): void {
  show({ url, logged_out }, [logged_out ? `Logged out of ${url}.` : `You were not logged in to ${url}.`]);
}

async function end(file: { remove(): void }, revokeTokens: () => Promise<boolean>): Promise<void> {
  const warn = (cause: string): void =>
    note(`warning: the refresh token is deleted, but not revoked. ${cause}`);
  try {
    if (!(await revokeTokens())) warn('The issuer has no revocation endpoint.');
  } catch (error) {
    warn(messageOf(error));
  }
  file.remove();
}
