/** Envoy with one worker, checking each token by `jwt_authn` with its cache on. It logs each request, as the guard does. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { until } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';

export interface Checked {
  issuer: string;
  audience: string;
  jwks: string;
  upstreamPort: number;
}

const typed = (name: string, type: string, config: object): object => ({
  name,
  typed_config: { '@type': `type.googleapis.com/envoy.extensions.${type}`, ...config },
});
const at = (port_value: number): object => ({ socket_address: { address: '127.0.0.1', port_value } });

function configOf({ issuer, audience, jwks, upstreamPort }: Checked, port: number, log: string): object {
  const provider = {
    issuer,
    audiences: [audience],
    local_jwks: { inline_string: jwks },
    jwt_cache_config: { jwt_cache_size: 1000 },
    claim_to_headers: [{ header_name: 'agent-id', claim_name: 'client_id' }],
  };
  const everything = { prefix: '/' };
  const manager = typed('http', 'filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'bench',
    generate_request_id: false,
    access_log: [typed('file', 'access_loggers.file.v3.FileAccessLog', { path: log })],
    route_config: {
      virtual_hosts: [
        { name: 'all', domains: ['*'], routes: [{ match: everything, route: { cluster: 'service' } }] },
      ],
    },
    http_filters: [
      typed('jwt', 'filters.http.jwt_authn.v3.JwtAuthentication', {
        providers: { node: provider },
        rules: [{ match: everything, requires: { provider_name: 'node' } }],
      }),
      typed('router', 'filters.http.router.v3.Router', {}),
    ],
  });
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: at(upstreamPort) } }] }];
  return {
    static_resources: {
      listeners: [{ address: at(port), filter_chains: [{ filters: [manager] }] }],
      clusters: [{ name: 'service', load_assignment: { cluster_name: 'service', endpoints } }],
    },
  };
}

/** Resolves to its port, or to undefined if there is no `envoy` on the PATH. */
export async function startEnvoy(rig: Rig, checked: Checked): Promise<number | undefined> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');

  const file = `${rig.scratch()}.json`;
  writeFileSync(file, JSON.stringify(configOf(checked, port, rig.scratch())));
  const flags = ['-c', file, '--concurrency', '1', '--disable-hot-restart', '--log-level', 'error'];
  const envoy = rig.spawn('envoy', flags, ['ignore', 'ignore', 'inherit']);
  if (!(await once(envoy, 'spawn').catch(() => false))) return undefined;
  await until('Envoy', async () => {
    if (envoy.exitCode !== null) throw new Error('Envoy did not start.');
    return (await fetch(`http://127.0.0.1:${port}/`).catch(() => undefined))?.status === 401;
  });
  return port;
}
