/** Runs the example configurations with the real programs, with only their addresses changed. */

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { IDENTITY_HEADERS } from '../../src/core/access/identity-headers.js';
import { Workspace } from '../cli/harness.js';
import { freePort } from '../support/mongod.js';
import { findProgram, needs } from '../support/needs.js';

export const SERVICE = 'https://deploys.acme.example';

/** A caller's own version of each header that one of our gateways sets, in each spelling that a server may take for it. */
export const FORGED = Object.fromEntries(
  [...IDENTITY_HEADERS, ...['for', 'host', 'proto', 'method', 'uri'].map((name) => `x-forwarded-${name}`)]
    .flatMap((name) => ['-', '_', '.'].map((separator) => name.replaceAll('-', separator)))
    .map((name) => [name, 'forged']),
);

/** The headers that say who is calling, and any that was forged. */
export function toldOfCaller({ headers }: IncomingMessage) {
  return Object.fromEntries(
    Object.entries(headers).filter(
      ([name, value]) => /^(agent|authorization|dpop|gateway)/.test(name) || value.includes('forged'),
    ),
  );
}

const here = new Workspace();
const envoy = (file: string) => ({
  program: 'envoy',
  files: [file],
  args: ['-c', file, '--concurrency', '1', '--disable-hot-restart'],
});

const EXAMPLES = {
  "Envoy's ext_authz": envoy('ext-authz.yaml'),
  "Envoy's jwt_authn": envoy('jwt-authn.yaml'),
  Caddy: { program: 'caddy', files: ['Caddyfile'], args: ['run', '--config', 'Caddyfile'] },
  Traefik: {
    program: 'traefik',
    files: ['traefik.yml', 'gateway.yml'],
    args: ['--configfile', 'traefik.yml'],
  },
};

/** Unlike `fetch`, it sends the target and the headers as they are written. */
export async function send(url: string, path: string, headers = {}, method = 'POST') {
  const sent = request(url, { path, method, headers, agent: false }).end(
    method === 'POST' ? 'go' : undefined,
  );
  const [response] = await once(sent, 'response');
  await response.toArray();
  return response.statusCode;
}

/** What an example's comment tells its reader to do. */
export function withGatewayToken(example: string, token?: string) {
  return token
    ? example.replace(/(on record.*\n.*Gateway-Authorization.*)""/, `$1"Bearer ${token}"`)
    : example;
}

/** `seen` has what reached the service. */
export async function startProxy(
  context: TestContext,
  name: keyof typeof EXAMPLES,
  nodeUrl: string,
  token?: string,
) {
  const { program, files, args } = EXAMPLES[name];
  const found = needs(context, program, findProgram(program));
  const seen = [];
  const service = await here.listen(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    seen.push({ ...toldOfCaller(request), url: request.url, body });
    response.end();
  });
  const ports = { 8080: String(await freePort()), 7420: new URL(nodeUrl).port, 3000: new URL(service).port };
  for (const file of files) {
    const example = withGatewayToken(readFileSync(`examples/${program}/${file}`, 'utf8'), token);
    here.write(
      file,
      example.replace(/\b(8080|7420|3000)\b/g, (port) => ports[port]),
    );
  }
  const { child, ended, output } = here.spawn(found, args, {
    XDG_DATA_HOME: here.folder,
    XDG_CONFIG_HOME: here.folder,
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  const url = `http://127.0.0.1:${ports[8080]}`;
  await expect.poll(() => send(url, '/').catch(() => output.stderr), { interval: 100 }).toBe(401);
  return { seen, call: (path: string, headers = {}, method = 'POST') => send(url, path, headers, method) };
}
