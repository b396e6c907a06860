import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

export const FEDERATION_OPERATIONS = {
  confirm: {
    summary: 'Wait until every change so far holds at every partner and gateway',
    route: 'POST /v1/confirmation',
    access: 'reader',
    reply: replies.Confirmed,
  },
  addPeer: {
    summary: "Trust a partner's anchor",
    route: 'POST /v1/peers',
    access: 'admin',
    writes: true,
    body: requests.NewPeer,
    reply: replies.Peer,
    creates: true,
  },
  listPeers: {
    summary: 'List the peers and their health',
    route: 'GET /v1/peers',
    access: 'admin',
    query: requests.Paging,
    reply: replies.PeerPage,
  },
  getPeer: {
    summary: 'Get a peer and its health',
    route: 'GET /v1/peers/{id}',
    access: 'admin',
    reply: replies.Peer,
  },
  updatePeer: {
    summary: "Change a peer's address or policy",
    route: 'PATCH /v1/peers/{id}',
    access: 'admin',
    writes: true,
    body: requests.PeerUpdate,
    reply: replies.Peer,
  },
  removePeer: {
    summary: 'Withdraw trust from a peer',
    route: 'DELETE /v1/peers/{id}',
    access: 'admin',
    writes: true,
    reply: replies.Peer,
  },
  readmitPeer: {
    summary: 'End a quarantine',
    route: 'POST /v1/peers/{id}/readmit',
    access: 'admin',
    writes: true,
    body: requests.Readmission,
    reply: replies.Peer,
  },
  getRestore: {
    summary: 'See what was learned back after the last restore',
    route: 'GET /v1/restore',
    access: 'admin',
    reply: replies.LastRestore,
  },
  updateRestore: {
    summary: "Add the root key's statement of the last restore, or say how long the former leases were",
    route: 'PATCH /v1/restore',
    access: 'admin',
    writes: true,
    body: requests.RestoreUpdate,
    reply: replies.LastRestore,
  },
  getTrustList: {
    summary: "Get this node's signed trust list",
    route: 'GET /v1/trust-list',
    access: 'admin',
    reply: replies.TrustList,
  },
  getWitnessing: {
    summary: "Get this log's verifier keys, and how its witness servers are doing",
    route: 'GET /v1/node/witnesses',
    access: 'admin',
    reply: replies.Witnessing,
  },
  listSuggestions: {
    summary: 'List the anchors that partners publish',
    route: 'GET /v1/peer-suggestions',
    access: 'admin',
    reply: replies.Suggestions,
  },
  diagnose: {
    summary: 'Explain why a pairing fails',
    route: 'POST /v1/diagnosis',
    access: 'admin',
    body: requests.Diagnosis,
    reply: replies.Diagnosis,
  },
  previewShare: {
    summary: 'List what a partner would see under a sharing policy',
    route: 'POST /v1/share-preview',
    access: 'admin',
    query: requests.Paging,
    body: requests.SharePreview,
    reply: replies.AgentPage,
  },
} as const satisfies Record<string, Operation>;
