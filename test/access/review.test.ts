import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { isTargetOf } from '../../src/core/access/grants.js';
import { parsePrincipal } from '../../src/core/access/principal.js';
import { DAY, HOUR, LIMITS } from '../../src/core/limits.js';
import { covers } from '../../src/core/names/capabilities.js';
import { lastUseOf, mergeUses, NO_USES } from '../../src/core/review/uses.js';
import { reviewRow } from '../../src/core/review/wording.js';
import { formatTime } from '../../src/core/time/format.js';
import { TestStream } from '../calls/reporting.js';
import { hire } from '../delegation/cast.js';
import { startWithPeople, withPeople } from '../people/scene.js';
import { collect, outcome, startNode, startPair, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

const review = (node: TestNode, query = {}) => collect(node.admin.review(query));
const linesOf = async (node: TestNode, query = {}) =>
  (await review(node, query))
    .map(({ source, to, acting_for, capabilities, blocked }) =>
      [source, to, acting_for, capabilities.join(), blocked && 'blocked'].filter(Boolean).join(' '),
    )
    .sort();
const grant = async (node: TestNode, to: string, capability: string, terms = {}) =>
  (await node.admin.grants.add({ to, capabilities: capability.split(','), ...terms })).grant_id;
const announce = (node: TestNode, name: string, capabilities = [`${name}:*`]) =>
  node.http('POST', '/v1/gateway/service', {
    token: node.token,
    body: {
      name,
      url: `https://${name}.example`,
      protocol: 'mcp',
      capabilities,
      guard: 'the-one-guard-here',
    },
  });

describe('a review', () => {
  it('lists every kind of right, and at a guard no claim', async () => {
    const { acme, globex } = await startPair();
    const { signIn } = await withPeople(acme);
    await Promise.all([announce(acme, 'files'), announce(acme, 'bare', [])]);
    const lender = await hire(acme, 'lender', ['files:*', 'mail:send']);
    const worker = await hire(acme, 'worker', ['files:read', 'mail:send']);
    await globex.register('ci-1', { capabilities: ['files:list'] });
    await lender.issue(worker, { actions: ['files:read', 'mail:send'] });
    await grant(acme, 'ci-*@globex.example', '*');
    await grant(acme, 'worker', 'files:*', { acting_for: 'group:finance' });
    await grant(acme, 'worker', 'mail:read');
    await acme.admin.grants.remove(await grant(acme, 'worker', 'files:delete'));
    await (await signIn('analyst', ['finance'])).consent('worker', ['files:write']);
    await (await signIn('intern')).consent('worker', ['files:write']);

    const atFiles = [
      'capability lender files:*',
      'capability worker files:read',
      'consent worker analyst@acme.example files:write',
      'delegation worker files:read',
      'grant ci-*@globex.example files:*',
      'grant worker group:finance files:*',
    ];
    expect(await linesOf(acme, { service: 'files' })).toEqual(atFiles);
    expect(await linesOf(acme, { capability: 'files:*' })).toEqual(
      [...atFiles, 'claim *@globex.example files:*'].sort(),
    );
    expect(await linesOf(acme, { agent: 'ci-1@globex.example' })).toEqual([
      'claim ci-1@globex.example files:list',
      'grant ci-*@globex.example *',
    ]);
    expect(JSON.stringify(await collect(acme.anyone.review()))).not.toContain('analyst');

    const whole = await review(acme);
    const onePerPage = [];
    for (let cursor = ''; cursor !== undefined; ) {
      const { body } = await acme.http('GET', `/v1/review?limit=1${cursor && `&cursor=${cursor}`}`, {
        token: acme.token,
      });
      onePerPage.push(...body.rights);
      cursor = body.next_cursor;
    }
    expect(onePerPage).toEqual(whole);

    const mistakes = [
      ...[{ service: 'fiels' }, { service: 'bare' }, { agent: 'nobody' }, { agent: 'app:nobody' }],
      ...[{ agent: '*@nobody.example' }, { capability: 'a b' }, { unused_since: 'soon' }],
    ];
    expect(await Promise.all(mistakes.map((query) => outcome(review(acme, query))))).toEqual([
      ...['not_found', 'invalid_request', 'agent_not_found', 'not_found'],
      ...['peer_not_found', 'invalid_request', 'invalid_request'],
    ]);
    expect((await acme.http('GET', '/v1/review?cursor=YSBi')).status).toBe(400);
  });

  it('keeps a right that is only blocked, and drops one that has ended', async () => {
    const { acme, globex, clock } = await startPair();
    await acme.admin.peers.update(globex.org, { trust_claims: false });
    const lender = await hire(acme, 'lender', ['a']);
    await lender.issue(await hire(globex, 'guest', ['a']), { actions: ['a'] });
    // What a grants-only partner lends would give nothing here, so it is not even blocked.
    await (await hire(globex, 'giver', ['a'])).issue(lender, { actions: ['a'] });
    await grant(acme, 'lender', 'b');
    await grant(acme, 'lender', 'c', { until: formatTime(clock.now() + 1000) });
    await grant(acme, 'guest@globex.example', 'd');
    await acme.admin.suspend('lender');
    await acme.admin.suspend('guest@globex.example');
    clock.step(1000);
    expect(await linesOf(acme)).toEqual([
      'capability lender a blocked',
      'delegation guest@globex.example a blocked',
      'grant guest@globex.example d blocked',
      'grant lender b blocked',
    ]);
    await acme.admin.unsuspend('guest@globex.example');
    await acme.admin.peers.pause(globex.org);
    expect(await review(acme, { capability: 'd' })).toMatchObject([{ blocked: 'globex.example is paused.' }]);
    await acme.admin.peers.remove(globex.org);
    expect(await linesOf(acme, { capability: 'd' })).toEqual([]);
  });

  it('agrees with the decision, for every caller and capability', async () => {
    const { acme, globex } = await startPair();
    const { signIn } = await withPeople(acme);
    const analyst = await signIn('analyst', ['finance']);
    await acme.register('bot', { capabilities: ['a:x'] });
    await globex.register('ci-1', { capabilities: ['a:*'] });
    await globex.register('planner', { capabilities: ['b'] });
    const callers = ['bot', 'ci-1@globex.example', 'planner@globex.example'];
    const capability = fc.constantFrom('a:x', 'a:y', 'a:*', 'b', '*');
    const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined, freq: 2 });
    const terms = fc.record({
      to: fc.constantFrom(...callers, 'ci-*@globex.example', '*@globex.example'),
      capabilities: fc.uniqueArray(capability, { minLength: 1, maxLength: 2 }),
      holding: maybe(capability),
      when: maybe(fc.constant('method == "GET"')),
      acting_for: maybe(fc.constantFrom('*', 'group:finance', 'group:sales')),
    });
    const policy = fc.record({
      trust_claims: fc.boolean(),
      accept: fc.uniqueArray(capability, { maxLength: 2 }),
    });
    await analyst.consent('bot', ['*']);
    const seen = new Set<string>();
    await fc.assert(
      fc.asyncProperty(fc.array(terms, { maxLength: 6 }), policy, async (grants, peer) => {
        await acme.admin.peers.update(globex.org, peer);
        const added = await Promise.all(grants.map((one) => acme.admin.grants.add(one)));
        const everyone = await review(acme);
        for (const agent of callers) {
          const own = await review(acme, { agent });
          for (const { source, id } of own) {
            const { to } = everyone.find((right) => right.source === source && right.id === id);
            expect(isTargetOf(to, parsePrincipal(agent, acme.org), acme.org)).toBe(true);
          }
          for (const capability of ['a:x', 'a:y', 'b']) {
            const giving = own.filter((right) => right.capabilities.some((held) => covers(held, capability)));
            const alone = giving.filter(({ acting_for }) => acting_for === null);
            const answer = alone.some(({ when }) => !when) ? 'yes' : alone.length > 0 ? 'conditional' : 'no';
            expect((await acme.admin.rights(agent, { capability })).verdict.answer).toBe(answer);
            seen.add(answer);
            if (agent !== 'bot') continue;
            const { verdict } = await acme.admin.rights(agent, { capability, person: analyst.name });
            expect(giving.some(({ source }) => source === 'consent')).toBe(verdict.answer !== 'no');
          }
        }
        await Promise.all(added.map(({ grant_id }) => acme.admin.grants.remove(grant_id)));
      }),
      { ...SEEDED, numRuns: 12 },
    );
    expect(seen.size).toBe(3);
  });

  it('says who used each right, for what was asked about, also after a restart', async () => {
    const { acme, clock } = await startPair();
    await Promise.all([announce(acme, 'files'), announce(acme, 'mail')]);
    const bot = await hire(acme, 'bot', ['files:read', 'mail:send']);
    const { token_id } = await bot.issue(await hire(acme, 'worker', ['files:read']), {
      actions: ['files:read'],
    });
    const grant_id = await grant(acme, '*@globex.example', 'files:*,mail:*');
    const first = formatTime(clock.now());
    await new TestStream(acme).report([
      { right: { source: 'capability' } },
      { agent: 'ci-1@globex.example', right: { source: 'grant', grant_id } },
      { agent: 'ci-2@globex.example', verdict: 'refused', why: 'no_right' },
      { agent: 'worker@acme.example', right: { source: 'delegation', delegation_id: token_id } },
    ]);
    const uses = async (query: object) =>
      (await review(acme, query)).map(({ source, last_used_at, used_by }) => [
        source,
        last_used_at,
        ...used_by,
      ]);
    const atFiles = [
      ['grant', first, 'ci-1@globex.example'],
      ['capability', first, 'bot'],
      ['capability', null],
      ['delegation', first, 'worker'],
    ];
    expect(await uses({ service: 'files' })).toEqual(atFiles);
    await acme.restart();
    expect(await uses({ service: 'files' })).toEqual(atFiles);
    expect(await uses({ service: 'files', unused_since: first })).toEqual([['capability', null]]);
    expect(await uses({ service: 'mail', unused_since: first })).toEqual([
      ['grant', null],
      ['capability', null],
    ]);
    expect(await uses({ agent: 'ci-2*@globex.example', service: 'files' })).toEqual([['grant', null]]);
    expect(await uses({ service: 'files', unused_since: formatTime(clock.now() + HOUR) })).toEqual(atFiles);
  });

  it('does not take a grant for idle because it was edited, unless it now names other callers', async () => {
    const { acme, clock } = await startPair();
    const asked = { name: 'readers', to: '*@globex.example', capabilities: ['files:read'] };
    const { grant_id } = await acme.admin.grants.add(asked);
    const unused_since = formatTime(clock.now());
    await new TestStream(acme).report([
      { agent: 'ci-1@globex.example', right: { source: 'grant', grant_id } },
    ]);
    const idle = async () =>
      (await review(acme, { unused_since })).filter(({ source }) => source === 'grant');
    await acme.admin.grants.add({ ...asked, limit: { calls: 100, per: '1h' } });
    await acme.restart();
    expect(await idle()).toEqual([]);
    await acme.admin.grants.add({ ...asked, to: 'planner@globex.example' });
    expect(await idle()).toHaveLength(1);
  });

  it("dates the use of a person's consent", async () => {
    const { node, signIn } = await startWithPeople();
    await node.register('bot', { capabilities: [] });
    const grant_id = await grant(node, 'bot', 'files:*', { acting_for: '*' });
    const [analyst, intern] = [await signIn('analyst'), await signIn('intern')];
    for (const person of [analyst, intern]) await person.consent('bot', ['files:*']);
    await new TestStream(node).report([{ person: analyst.id, right: { source: 'grant', grant_id } }]);
    await node.restart();
    expect(await linesOf(node, { unused_since: formatTime(node.clock.now() - DAY) })).toEqual([
      'consent bot intern@acme.example files:*',
    ]);
  });

  it('never takes a right for idle because its uses were too many to keep', () => {
    const use = fc.record({
      agent: fc.nat(3 * LIMITS.usesPerRight).map(String),
      at: fc.integer({ min: 1, max: 999 }),
    });
    fc.assert(
      fc.property(fc.array(use, { size: 'large' }), (all) => {
        const kept = all.reduce(
          (uses, one) => mergeUses(uses, { latest: [{ ...one, service: 's', capability: 'c' }], earlier: 0 }),
          NO_USES,
        );
        expect(kept.latest.length).toBeLessThanOrEqual(LIMITS.usesPerRight);
        expect(all.filter(({ agent, at }) => lastUseOf(kept, (one) => one.agent === agent) < at)).toEqual([]);
      }),
      { ...SEEDED, numRuns: 50 },
    );
  });

  it('keeps a reason as text in CSV', async () => {
    const node = await startNode();
    await node.register('bot', { capabilities: [] });
    await grant(node, 'bot', 'a,b', { reason: '=SUM("x")' });
    expect(reviewRow((await review(node))[0])).toMatch(/^"bot","","a, b","grant",.*,"'=SUM\(""x""\)",/);
  });
});

it('the advice on a grant names what equals it, what overlaps it, and what looks mistaken', async () => {
  const { acme, globex } = await startPair();
  await announce(acme, 'files');
  await globex.register('ci-1', { capabilities: ['files:list'] });
  const first = await grant(acme, 'ci-1@globex.example', 'files:read,files:list', { name: 'first' });
  const twin = await grant(acme, 'ci-1@globex.example', 'files:list,files:read', { reason: 'again' });
  const wide = await grant(acme, '*@globex.example', 'files:*', { when: 'method == "GET"' });
  await grant(acme, '*@globex.example', 'files:*', { holding: 'audit' });
  await grant(acme, 'ci-1@globex.example', 'files:*', { acting_for: '*' });
  const mistyped = await grant(acme, 'cl-1@globex.example', 'flies:read,files:*');
  expect(await acme.admin.grants.advice(twin)).toMatchObject({
    equal: [first],
    missing_agent: false,
    unknown_capabilities: [],
  });
  expect(await acme.admin.grants.advice(mistyped)).toMatchObject({
    equal: [],
    missing_agent: true,
    unknown_capabilities: ['flies:read'],
  });

  await acme.admin.grants.remove(first);
  const { others, more } = await acme.admin.grants.advice(first);
  expect([others.map(({ id }) => id).sort(), more]).toEqual([[globex.org, twin, wide].sort(), false]);
  await globex.stop();
  const unasked = await grant(acme, 'ci-9@globex.example', 'files:read');
  expect(await acme.admin.grants.advice(unasked)).toMatchObject({ missing_agent: false });
  await globex.start();
});

it('a partner tells its grants to one agent and their services, and nothing else', async () => {
  const { acme, globex } = await startPair();
  await Promise.all([announce(globex, 'files'), announce(globex, 'payroll')]);
  await acme.register('ci-1');
  await acme.register('hidden', { visibility: 'private' });
  const plain = await grant(globex, 'ci-*@acme.example', 'files:read', {
    when: 'path != "/secret"',
    reason: 'secret',
  });
  const unheld = await grant(globex, '*@acme.example', 'mail:send', { holding: 'audit' });
  await grant(globex, 'other@acme.example', 'payroll:read');
  await globex.admin.grants.remove(await grant(globex, 'ci-1@acme.example', 'payroll:read'));

  const found = await acme.admin.rightsAt('ci-1', globex.org);
  expect(Object.fromEntries(found.grants.map((one) => [one.grant_id, one]))).toEqual({
    [plain]: expect.objectContaining({
      capabilities: ['files:read'],
      conditional: true,
      services: ['files'],
      blocked: null,
    }),
    [unheld]: expect.objectContaining({
      services: [],
      blocked: expect.stringContaining('does not hold audit'),
    }),
  });
  expect(found.services).toEqual([
    { name: 'files', url: 'https://files.example', protocol: 'mcp', alive: true },
  ]);
  expect(JSON.stringify(found)).not.toMatch(/secret|payroll/);

  const asked = [
    ['hidden', globex.org],
    ['nobody', globex.org],
    ['ci-1', 'nobody.example'],
    ['ci-1', acme.org],
  ];
  expect(await Promise.all(asked.map(([id, org]) => outcome(acme.admin.rightsAt(id, org))))).toEqual([
    ...['invalid_request', 'agent_not_found', 'peer_not_trusted', 'invalid_request'],
  ]);
  await globex.stop();
  expect(await outcome(acme.admin.rightsAt('ci-1', globex.org))).toBe('peer_unavailable');
  await globex.start();
});
