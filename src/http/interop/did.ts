import type { Services } from '../../api/call.js';
import { RegistryError } from '../../core/errors.js';
import { didDocumentOf } from '../../interop/did.js';
import type { AddRoute, Endpoint } from '../endpoint.js';
import { textReply } from '../replies.js';
import { ownAgent } from './own-agent.js';

export function mountDid(add: AddRoute, services: Services): void {
  const didDocument: Endpoint = async (incoming) => {
    const agent = await ownAgent(services, incoming);

    // did:web deactivates a DID by removing its document.
    if (agent.status === 'revoked') {
      throw new RegistryError('not_found', `${agent.agent_id} is revoked, so its DID is deactivated.`);
    }
    const document = JSON.stringify(didDocumentOf(agent, services.url));
    return textReply(200, 'application/did+ld+json', document);
  };
  add('GET', '/agents/:id/did.json', didDocument, { publicity: 'agents' });
}
