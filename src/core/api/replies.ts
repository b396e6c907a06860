/** What the API returns. These schemas give the client its types, and the OpenAPI document its replies. */
export * from './replies/access.js';
export * from './replies/administration.js';
export * from './replies/agents.js';
export * from './replies/audit.js';
export * from './replies/cards.js';
export * from './replies/common.js';
export * from './replies/delegations.js';
export * from './replies/federation.js';
export * from './replies/issuers.js';
export * from './replies/node.js';
export * from './replies/people.js';
export * from './replies/review.js';
