/** Cards in the shapes that agents publish, and the check that a node signed one. */
import { verifyAgentCardSignature } from '@a2a-js/sdk';
import type { TestNode } from '../support/nodes.js';

export const skill = (id: string, more = {}) => ({
  id,
  name: `Do ${id}`,
  description: `Does ${id}`,
  tags: ['audit'],
  ...more,
});

export const CARD = {
  name: 'Auditor',
  description: 'Audits code and books',
  version: '2.0.0',
  supportedInterfaces: [
    { url: 'https://auditor.example/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
  ],
  capabilities: { streaming: true },
  defaultInputModes: ['text/plain'],
  defaultOutputModes: ['text/plain'],
  skills: [skill('audit:code'), skill('audit:tax')],
};
export const AUDITOR = { capabilities: ['audit:code', 'audit:tax'], metadata: { agent_card: CARD } };

const { supportedInterfaces: _addresses, ...COMMON } = CARD;
export const OLD_CARD = { ...COMMON, url: 'https://auditor.example/a2a', protocolVersion: '0.3.0' };

const flow = { tokenUrl: 'https://id.example/token', scopes: { read: 'Read' } };

/** Each asks for credentials in its own way. */
export const SECURED = {
  'a bearer token with no scopes': {
    ...CARD,
    securitySchemes: { bearer: { httpAuthSecurityScheme: { scheme: 'Bearer' } } },
    securityRequirements: [{ schemes: { bearer: {} } }],
  },
  'an API key and OIDC, in 0.3': {
    ...OLD_CARD,
    securitySchemes: {
      key: { type: 'apiKey', in: 'header', name: 'X-Key' },
      oidc: {
        type: 'openIdConnect',
        openIdConnectUrl: 'https://id.example/.well-known/openid-configuration',
      },
    },
    security: [{ key: [], oidc: ['openid'] }, {}],
  },
  'two OAuth flows, in 0.3': {
    ...OLD_CARD,
    securitySchemes: {
      oauth: {
        type: 'oauth2',
        flows: {
          clientCredentials: flow,
          authorizationCode: { ...flow, authorizationUrl: 'https://id.example/ask' },
        },
      },
    },
    security: [{ oauth: ['read'] }],
  },
  'named schemes, in early 0.2': {
    name: 'Auditor',
    url: 'https://auditor.example/a2a',
    authentication: { schemes: ['Bearer'], credentials: 'hunter2' },
    capabilities: { stateTransitionHistory: true },
    skills: [{ id: 'audit:code' }],
  },
};

export const idsOf = (card) => card.skills.map(({ id }) => id);

export async function verifyAt(node: TestNode, card) {
  const { keys } = (await node.http('GET', '/.well-known/jwks.json')).body;
  return verifyAgentCardSignature(async (kid) => keys.find((key) => key.kid === kid))(card);
}
