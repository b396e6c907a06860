/** Every route, with every role. A new route fails here until it has a row. */
import { expect, it } from 'vitest';
import { OPERATIONS, type OperationId, routeOf } from '../../src/core/api/operations.js';
import { mayCall } from '../../src/core/api/roles.js';
import { fingerprintOf } from '../../src/core/crypto/public-key.js';
import { PrivateKey, signJwt } from '../../src/index.js';
import { startWithIssuer } from './scene.js';

/** A `keyholder` reads with an agent's or an owner's own key, and a `visitor` is a stranger where reads are open. */
const READERS = 'admin responder auditor reader owner keyholder visitor';
const EVERYONE = `${READERS} guard registrar agent stranger`;

/** Who is let in. An `agent` is one under `--reads scoped`. It is written out, and not taken from the product's tables. */
const LET_IN: Record<string, string> = {
  [EVERYONE]: `whoami getAnchor getJwks health ready getTokenIssuer listSignIns challenge getCard
    exchangeSignIn revokeSignIn`,
  [`${READERS} guard registrar agent`]: 'getAgent',
  [`${READERS} agent`]: `getAgents listAgents searchAgents getEntry verifyMessage getIdentity listApprovals getApproval
    verifyDelegation listDelegations getDelegation getRights getPartnerRights getActivity listPartnerIssuers confirm`,
  [READERS]: `getSummary listServices listGrants getGrant listOwners getOwner listAttestationKeys listEntries
    listAgentEntries getCheckpoint proveInclusion proveConsistency followEvents getReceipt listSuspensions countTasks
    getJointReceipt listApps getApp review getGrantAdvice`,
  [`${READERS} guard`]: 'getCallerFacts',
  'admin responder reader guard visitor': 'followAsGateway reportActivity getManyCallerFacts',
  'admin responder auditor owner keyholder agent':
    'listCalls chartCalls tailCalls getCallEvidence recheckCalls listConsents getConsent',
  'admin responder auditor': 'listPeople getPerson',
  'admin guard': 'announceService spendCalls reportCalls holdCall awaitCallApproval withdrawHeldCall',
  'admin responder owner': 'changeAgents suspend revoke revokeDelegation',
  'admin responder': 'pausePeer removeGrant suspendPerson revokeConsent',
  'admin owner registrar': 'register recover',
  'admin owner': 'update setCapabilities transfer unsuspend approve deny',
  admin: `addGrant addOwner updateOwner enrolAttestationKey retireAttestationKey createToken listTokens
    revokeToken addWebhook listWebhooks removeWebhook addIssuer listIssuers testIssuer getIssuer updateIssuer
    removeIssuer addPeer listPeers getPeer updatePeer removePeer readmitPeer getTrustList listSuggestions
    getRestore updateRestore getWitnessing diagnose previewShare updateIdentity unsuspendPerson erasePerson
    listCallApprovals getCallApproval approveCall denyCall
    resumePeer addApp updateApp removeApp listSetMembers takeApplyTurn checkSetup`,
  // These take an agent's own signature or a person's own JWT, for which no role stands in.
  nobody: `bindHardware rotate completeRotation heartbeat issueDelegation acceptDelegation rejectDelegation
    completeDelegation checkCall addConsent previewAuthorization decideAuthorization`,
};

const OTHER_ROUTES = {
  'GET /metrics': READERS,
  'POST /oauth/introspect': `${READERS} guard agent`,
};

/** Good requests, so that what refuses one can only be the caller's standing. */
const GATEWAY_BODIES = {
  followAsGateway: { follower: 'gateway-0123456789abcdef', cursors: {}, wait_ms: 0, release: true },
  reportActivity: { counts: [] },
  spendCalls: { door: 'gateway-0123456789abcdef', number: 1, answered: 0, spends: [], give_back: [] },
  getManyCallerFacts: { callers: [{ agent_id: 'nobody' }] },
};

const IDS = Object.keys(OPERATIONS) as OperationId[];
const rowOf = (id: string) => Object.keys(LET_IN).find((roles) => LET_IN[roles].split(/\s+/).includes(id));
const GROUPS = { admin: 'admins', responder: 'on-call', reader: 'staff', guard: 'guards', owner: 'platform' };

it('has one row for each operation', () => {
  expect(
    Object.values(LET_IN)
      .flatMap((ids) => ids.split(/\s+/))
      .sort(),
  ).toEqual([...IDS].sort());
});

it.each([
  ...['admin', 'responder', 'auditor', 'reader', 'guard'].map((role) => [role, 'token']),
  ...[...Object.keys(GROUPS), 'registrar'].map((role) => [role, 'issuer']),
  ['agent', 'own key'],
  ['stranger', 'nothing'],
  ['keyholder', 'own key', 'token'],
  ['keyholder', "owner's key"],
  ['visitor', 'nothing', 'open'],
  ['guard', 'token', 'open'],
])('lets in %s, by %s, exactly where it should', async (role, kind, reads = 'scoped') => {
  const { node, jwtOf, workload } = await startWithIssuer({ reads });
  const [ownerKey, newOwnerKey] = [PrivateKey.generate(), PrivateKey.generate()];
  await node.admin.owners.update('platform', { public_key: ownerKey.publicKey });
  await node.admin.owners.add({ id: 'finance', public_key: newOwnerKey.publicKey, capabilities: ['*'] });
  const job = await workload('a');

  /** A request that the caller could make good, about an agent that is as much its own as any can be. */
  async function prepare(operation: OperationId) {
    const agentId = `job-${operation.toLowerCase()}`;
    const key = await job.enrol(agentId, { capabilities: ['deploy:staging'] });
    const self = node.client({ readAs: { agentId, key } });
    const newKey = PrivateKey.generate();
    const timestamp = node.clock.now();
    let [id, body] = [agentId, {} as object];
    if (/Approval$|^approve|^deny/.test(operation))
      id = (await self.setCapabilities(agentId, { capabilities: ['deploy:prod'] }, { key })).approval_id;
    if (/Delegation$/.test(operation)) {
      const request = { subject_id: agentId, scope: { actions: ['deploy:staging'] } };
      const { token_id, token } = await node.admin.delegations.issue(request, {
        ownerId: 'platform',
        ownerKey,
      });
      id = token_id;
      body = operation === 'verifyDelegation' ? { token } : { token_id };
      if (operation === 'issueDelegation')
        body = { ...request, issuer_id: 'platform', nonce: crypto.randomUUID(), timestamp };
    }
    if (operation === 'unsuspend') await self.suspend(agentId, {}, { key });
    const fresh = { agent_id: 'job-new', owner: 'platform', public_key: newKey.publicKey };
    const rekey = { new_public_key: newKey.publicKey };
    const bodies = {
      ...GATEWAY_BODIES,
      register: node.sign('register', 'job-new', 0, fresh, { signature: newKey }),
      recover: node.sign('recover', agentId, 1, rekey, { signed_by_new_key: newKey }),
      transfer: node.sign('transfer', agentId, 1, { owner: 'finance' }, { new_owner_signature: newOwnerKey }),
      challenge: { action: 'register', agent_id: agentId },
      update: { tags: ['a'] },
      setCapabilities: { capabilities: [] },
      rotate: rekey,
      heartbeat: { timestamp },
      bindHardware: {
        attestation_key: `sha256:${'0'.repeat(64)}`,
        public_area: '',
        attest: '',
        attest_signature: '',
      },
    };
    const signer = kind === "owner's key" ? [fingerprintOf(ownerKey.publicKey), ownerKey] : [agentId, key];
    return { id, body: bodies[operation] ?? body, jwt: await signJwt(...signer, node.org, timestamp) };
  }

  const fixed =
    kind === 'token'
      ? (await node.http('POST', '/v1/tokens', { token: node.token, body: { name: 'caller', role } })).body
          .token
      : kind === 'issuer' && (role === 'registrar' ? job.token : await jwtOf(GROUPS[role]));
  async function statusOf(method: string, path: string, jwt: string, body?: string) {
    const token = kind.endsWith('key') ? jwt : fixed;
    const type = path.startsWith('/oauth') ? 'application/x-www-form-urlencoded' : 'application/json';
    const headers = { 'content-type': type, ...(token && { authorization: `Bearer ${token}` }) };
    const response = await fetch(node.url + path, { method, headers, body });
    await response.body?.cancel();
    return response.status;
  }

  const [seen, expected] = [{}, {}];
  const isIn = (roles: string) => roles.split(' ').includes(role);
  let last: string;
  for (const operation of IDS) {
    const { id, body, jwt } = await prepare(operation);
    const { methods, path } = routeOf(operation);
    const sent = 'body' in OPERATIONS[operation] ? JSON.stringify(body) : undefined;
    const query = operation === 'checkCall' ? '?audience=service&capability=pay' : '';
    const status = await statusOf(methods[0], path.replace('{id}', id) + query, jwt, sent);
    // A signed change must really be made. Elsewhere, a complaint about the input shows that the caller got in.
    const isSigned = OPERATIONS[operation].access === 'signed';
    seen[operation] = [401, 403].includes(status) ? false : status < (isSigned ? 300 : 500) || status;
    expected[operation] = isIn(rowOf(operation));
    if (fixed && operation !== 'checkCall')
      expect([operation, mayCall(role, operation)]).toEqual([operation, expected[operation]]);
    last = jwt;
  }
  for (const [route, roles] of Object.entries(OTHER_ROUTES)) {
    const [method, path] = route.split(' ');
    seen[route] = (await statusOf(method, path, last, method === 'POST' ? 'token=x' : undefined)) === 200;
    expected[route] = isIn(roles);
  }
  const leased = JSON.stringify({
    agent_id: 'job-getagent',
    follower: GATEWAY_BODIES.followAsGateway.follower,
  });
  seen.leasedFacts = (await statusOf('POST', '/v1/gateway/facts', last, leased)) === 200;
  expected.leasedFacts = expected.followAsGateway;
  expect(seen).toEqual(expected);
  await node.verify();
});
