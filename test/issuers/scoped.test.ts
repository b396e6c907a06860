import { describe, expect, it } from 'vitest';
import { readToken, signToken } from '../../src/core/delegation/token.js';
import { PrivateKey, signJwt, signMessage } from '../../src/index.js';
import { hire } from '../delegation/cast.js';
import { verdict } from '../registry/cast.js';
import { collect, outcome, startPair } from '../support/nodes.js';

const SECRET = 'launch-codes';

async function start() {
  const { acme, globex } = await startPair({ reads: 'scoped' });
  const described = { tools: [SECRET], metadata: { description: 'Pays invoices', note: SECRET } };
  const me = await hire(acme, 'me', ['deploy:*'], { visibility: 'private', metadata: { note: 'mine' } });
  const colleague = await hire(acme, 'colleague', ['deploy:*'], described);
  const hidden = await hire(acme, 'hidden', ['deploy:*'], { ...described, visibility: 'private' });
  await globex.register('visitor', described);
  const token = await signJwt('me', me.key, acme.org, acme.clock.now());
  const ask = (path: string, body?: object, headers = {}) =>
    acme.http(body ? 'POST' : 'GET', path, { token, body, headers });
  return { acme, me, colleague, hidden, token, ask, client: acme.client({ readAs: me.signer }) };
}

describe('under --reads scoped, an agent', () => {
  it("sees its own record whole, others as a partner would, and partners' agents", async () => {
    const { client } = await start();
    expect((await client.get('me')).metadata).toEqual({ note: 'mine' });
    for (const id of ['colleague', 'visitor@globex.example'])
      expect((await client.get(id)).metadata).toEqual({ description: 'Pays invoices' });
    const ids = ({ agents }) => agents.map(({ agent_id }) => agent_id).sort();
    expect(ids(await client.list({ org: '*' }))).toEqual(['colleague', 'visitor@globex.example']);
    expect(ids(await client.search('invoices'))).toEqual(['colleague', 'visitor@globex.example']);
    expect(ids(await client.search(SECRET))).toEqual([]);
    expect(await outcome(client.list({ tool: [SECRET] }))).toBe('forbidden');
  });

  it('cannot tell a private agent from a missing one, or read what is not shared, by any door', async () => {
    const { acme, hidden, ask } = await start();
    const mcp = (name: string, given: object) =>
      ask(
        '/mcp',
        { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name, arguments: given } },
        { accept: 'application/json, text/event-stream', 'content-type': 'application/json' },
      );
    const doors = (id: string) => [
      ...['', '/entry', '/audit', '/rights', '/activity', '/.well-known/agent-card.json'].map((rest) =>
        ask(`/v1/registry/${id}${rest}`),
      ),
      ask('/v1/lookups', { agent_ids: [id] }),
      ask(`/v1/identity/${id}`),
      ask(`/agents/${id}/did.json`),
      ask(`/v1/approvals?agent_id=${id}`),
      ask('/v1/identity/verify', signMessage(id, hidden.key, 'hi', acme.clock.now())),
      ask('/v1/registry/challenge', { action: 'revoke', agent_id: id }),
      mcp('resolve_agent', { agent_id: id }),
    ];
    const told = async (id: string) =>
      (await Promise.all(doors(id))).map(
        ({ status, text }) => `${status} ${text.replaceAll(id, 'ID').replace(/"request_id":"[^"]*"/, '')}`,
      );
    expect(await told('hidden')).toEqual(await told('absent'));
    const shown = await told('colleague');
    expect(shown.at(-1)).toContain('Pays invoices');
    const lists = [ask('/.well-known/ard.json'), ask('/ard/search', { query: { text: 'invoices' } })];
    for (const { text } of await Promise.all(lists)) shown.push(text);
    expect(shown.at(-1)).toContain('colleague');
    expect(shown.join()).not.toMatch(new RegExp(`${SECRET}|hidden`));
  });

  it('cannot tell a private agent from a missing one by a refused delegation', async () => {
    const { acme, me, colleague, hidden } = await start();
    const limited = await hire(acme, 'limited', ['read'], { visibility: 'private' });
    await acme.admin.suspend('hidden');
    await acme.admin.suspend('colleague');
    const refusal = (subject, actions = ['deploy:staging']) =>
      me
        .issue(subject, { actions })
        .catch(({ code, message }) => `${code} ${message.replace(subject.agentId, 'ID')}`);
    const missing = await refusal({ agentId: 'absent', id: 'absent' });
    expect(missing).toMatch(/^agent_not_found /);
    const refusals = [await refusal(hidden), await refusal(limited), await refusal(limited, ['read'])];
    expect(refusals).toEqual(Array(3).fill(missing));
    expect(await refusal(colleague)).toMatch(/^agent_cannot_act /);
  });

  it('cannot tell them apart by a request that lacks its proof, and nor can a stranger', async () => {
    const { acme, hidden, colleague, token } = await start();
    const { token_id } = await colleague.issue(hidden);
    const junk = `ed25519:${Buffer.alloc(64).toString('base64')}`;
    const [timestamp, new_public_key] = [acme.clock.now(), PrivateKey.generate().publicKey];
    const requests = (id: string): [string, string, object][] => [
      ['PATCH', `/v1/registry/${id}`, { tags: [] }],
      ...Object.entries({
        capabilities: { capabilities: [] },
        heartbeat: { timestamp },
        rotate: { new_public_key },
        recover: { new_public_key, signed_by_new_key: junk },
        transfer: { owner: 'platform' },
        ...{ suspend: {}, unsuspend: {}, revoke: {} },
      }).map(([action, body]) => ['POST', `/v1/registry/${id}/${action}`, body]),
      [
        'POST',
        '/v1/delegation/issue',
        { issuer_id: id, subject_id: 'me', scope: { actions: ['a'] }, timestamp },
      ],
      ['POST', '/v1/delegation/accept', { token_id, signed_by: id, timestamp }],
    ];
    const told = async (id: string) => {
      const replies = [];
      for (const [method, path, body] of requests(id))
        for (const proof of [{}, { signature: junk }, { owner_signature: junk }])
          for (const bearer of [undefined, token])
            replies.push(await acme.http(method, path, { body: { ...body, ...proof }, token: bearer }));
      return replies.map(({ status, text }) => `${status} ${text.replaceAll(id, 'ID')}`);
    };
    const missing = await told('absent');
    expect(await told('hidden')).toEqual(missing);
    expect(missing.filter((reply) => reply.includes('Either there is no agent')).length).toBeGreaterThan(40);
    expect((await told('colleague')).join()).toContain('fingerprints_tried":["sha256:');
    // Its own signature still gets it the true cause.
    const own = acme.anyone.unsuspend('hidden', {}, { key: hidden.key });
    await expect(own).rejects.toThrow(/Only the agent's owner/);
  });

  it("learns nothing of the agents in another's delegation from its ID", async () => {
    const { acme, me, colleague, hidden, client } = await start();
    const [mine, others] = [await colleague.issue(me), await colleague.issue(hidden)];
    await acme.admin.suspend('hidden');
    const token = signToken({ ...readToken(mine.token).claims, jti: others.token_id }, me.key);
    const refusals = [
      await client.delegations.verify({ token }),
      await client.delegations.verify({ token, subject_id: 'me' }),
      await me.issue(colleague, { parent_token_id: others.token_id }).catch(({ extra }) => extra),
    ];
    expect(refusals.map(({ reason }) => reason)).toEqual(['token_altered', 'wrong_subject', 'wrong_subject']);
  });

  it('sees only the delegations and requests that it is a party to', async () => {
    const { acme, me, colleague, hidden, ask, client } = await start();
    const [given, taken, others] = [
      await me.issue(colleague),
      await hidden.issue(me),
      await colleague.issue(hidden),
    ];
    const listed = async (query = {}) =>
      (await collect(client.delegations.list(query))).map(({ token_id }) => token_id).sort();
    expect(await listed()).toEqual([given.token_id, taken.token_id].sort());
    expect(await listed({ subject_id: 'hidden' })).toEqual([]);
    expect(await outcome(client.delegations.get(others.token_id))).toBe('not_found');
    expect(await outcome(client.delegations.verify({ token: others.token }))).toBe('forbidden');
    expect((await client.delegations.verify({ token: taken.token })).valid).toBe(true);

    const request = ({ agentId, key }) =>
      acme.client({ readAs: { agentId, key } }).setCapabilities(agentId, { capabilities: ['pay'] }, { key });
    const [mine, theirs] = [await request(me), await request(colleague)];
    expect((await ask('/v1/approvals')).body.approvals.map(({ approval_id }) => approval_id)).toEqual([
      mine.approval_id,
    ]);
    expect(verdict(await ask(`/v1/approvals/${theirs.approval_id}`))).toBe('404 not_found');
  });
});
