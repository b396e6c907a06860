/** `oidc-provider` at its quickest: opaque tokens in a Map, one client, and no logging. */
import type { AddressInfo } from 'node:net';
import Provider, { type Client } from 'oidc-provider';

export interface Issued {
  port: number;
  tokens: string[];
  client: string;
}

import { adapter } from './oidc-adapter.js';

process.once('message', async (count: number) => {
  const [client_id, client_secret] = ['gateway', crypto.randomUUID()];
  const provider = new Provider('http://localhost', {
    adapter,
    clients: [{ client_id, client_secret, grant_types: ['client_credentials'], response_types: [] }],
    features: {
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: async () => true },
    },
    ttl: { ClientCredentials: 3600 },
  });
  const client = (await provider.Client.find(client_id)) as Client;
  const tokens: string[] = [];
  for (let index = 0; index < count; index++)
    tokens.push(await new provider.ClientCredentials({ client, scope: `scope${index}` }).save());
  const server = provider.listen(0, '127.0.0.1', () => {
    const { port } = server.address() as AddressInfo;
    process.send?.({ port, tokens, client: `${client_id}:${client_secret}` } satisfies Issued);
  });
});
