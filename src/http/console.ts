/** Serves the built console. Every address in it is relative, so it works under any prefix, stripped or not. */
import { readFile } from 'node:fs/promises';
import type { Request } from 'express';
import type { SignIn } from '../core/api/replies.js';
import { RegistryError } from '../core/errors.js';
import type { Outgoing } from './replies.js';
import { textReply, withHeaders } from './replies.js';

export const CONSOLE_ROUTE = '/console{/*page}';

const FOLDER = new URL('../../dist/console/', import.meta.url);
const ASSET = /^assets\/[\w-]+\.(js|css|svg)$/;
const TYPES: Record<string, string> = { js: 'text/javascript', css: 'text/css', svg: 'image/svg+xml' };

function headersFor(issuerOrigins: string[]): Record<string, string> {
  const policy = [
    "default-src 'none'",
    ...['script', 'style', 'img', 'worker'].map((kind) => `${kind}-src 'self'`),
    ["connect-src 'self'", ...issuerOrigins].join(' '),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ];
  return {
    'content-security-policy': policy.join('; '),
    'referrer-policy': 'no-referrer',
    'cross-origin-opener-policy': 'same-origin',
  };
}

export async function consoleReply({ path }: Request, signIns: () => Promise<SignIn[]>): Promise<Outgoing> {
  // Only the page calls issuers. It still loads when the store is down, and then says so itself.
  const issuers = path.startsWith('/console/assets/') ? [] : await signIns().catch(() => []);
  const endpoints = issuers.flatMap(({ metadata }) => [
    metadata?.token_endpoint,
    metadata?.revocation_endpoint,
  ]);
  const origins = new Set(endpoints.flatMap((endpoint) => (endpoint ? new URL(endpoint).origin : [])));
  return withHeaders(headersFor([...origins]), await fileReply(path));
}

/** A prefix may be asked for without its last slash, and a relative address would then leave it. */
export function redirectToConsole(nodeUrl: string): Outgoing {
  const prefix = new URL(nodeUrl).pathname.replace(/\/$/, '');
  const location = prefix ? `${prefix}/console/` : 'console/';
  return withHeaders({ location }, textReply(302, 'text/plain', `The console is at ${location}\n`));
}

async function fileReply(path: string): Promise<Outgoing> {
  if (path === '/console') return withHeaders({ location: 'console/' }, textReply(308, 'text/plain', ''));

  const name = path.slice('/console/'.length);
  if (name.startsWith('assets/')) {
    const type = TYPES[ASSET.exec(name)?.[1] ?? ''];
    const text = type && (await read(name));
    if (!text) throw new RegistryError('not_found', 'The console has no such file. Reload the page.');
    return textReply(200, `${type}; charset=utf-8`, text);
  }
  const page = await read('index.html');
  if (!page) throw new RegistryError('not_found', 'The console is not built. Run `npm run build`.');
  const up = '../'.repeat(name.split('/').length - 1);
  return textReply(200, 'text/html; charset=utf-8', page.replaceAll('"./assets/', `"./${up}assets/`));
}

function read(name: string): Promise<string | undefined> {
  return readFile(new URL(name, FOLDER), 'utf8').catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT' || error.code === 'ENAMETOOLONG') return undefined;
    throw error;
  });
}
