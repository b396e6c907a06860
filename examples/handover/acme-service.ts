/** A service at Acme that only agents can call. */
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { requireAgent } from 'agent-registry/client';
import express, { type Request } from 'express';

export async function startService(
  nodeUrl: string,
  token: string,
): Promise<{ url: string; close(): Promise<void> }> {
  const guard = requireAgent<Request>({
    url: nodeUrl,
    token,
    audience: 'deploys.acme.example',
    capability: 'deploy:staging',
    resource: (request) => `apps/${request.params.app}`,
  });
  const app = express();
  app.post('/deploy/:app', guard, (request, response) => {
    console.log(`Acme's service: ${request.agent.agent_id} deploys ${request.params.app}`);
    response.sendStatus(204);
  });

  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      server.close().closeAllConnections();
      return guard.close();
    },
  };
}
