/** Each test takes one protection out of the product, and the simulation must notice. */
import { ServerResponse } from 'node:http';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { GatewayFeed } from '../../src/access/gateway-feed.js';
import { Grants } from '../../src/access/grants.js';
import { CountsDraft } from '../../src/access/limits/counts.js';
import * as client from '../../src/client/index.js';
import { Basis } from '../../src/core/access/basis.js';
import * as rights from '../../src/core/access/rights.js';
import { SpendQueue } from '../../src/core/access/spend-queue.js';
import * as ownChanges from '../../src/core/agent/own-changes.js';
import * as heldArguments from '../../src/core/call-approvals/arguments.js';
import * as sharedConsents from '../../src/core/federation/consents.js';
import * as identity from '../../src/core/federation/identity.js';
import * as receipts from '../../src/core/federation/receipt.js';
import * as shared from '../../src/core/federation/shared.js';
import * as trust from '../../src/core/federation/trust.js';
import * as profiles from '../../src/core/people/profile.js';
import * as clocks from '../../src/core/time/clock.js';
import * as signers from '../../src/delegation/signers.js';
import { TaskMover } from '../../src/delegation/task-mover.js';
import { CallWatcher } from '../../src/enforce/call-watcher.js';
import { GatewayCache } from '../../src/enforce/gateway-cache.js';
import { Directory } from '../../src/federation/directory.js';
import { Cache } from '../../src/federation/resolve/cache.js';
import { CrossCheck } from '../../src/federation/resolve/cross-check.js';
import { LocalSuspensions } from '../../src/federation/resolve/local-suspensions.js';
import { Witness } from '../../src/federation/resolve/witness.js';
import { FormerLeases } from '../../src/federation/restore/former-leases.js';
import * as revokingAgain from '../../src/federation/restore/revoke-again.js';
import { Agents } from '../../src/registry/agents.js';
import { Credentials } from '../../src/registry/credentials.js';
import { Consents } from '../../src/registry/people/consents.js';
import { OtherReplicas } from '../../src/replicas/presence.js';
import { tellHarmless } from './harmless.js';
import { GROUPS } from './people.js';
import { tellPeopleInCalm } from './people-calm.js';
import { tellPeopleInStorm } from './people-storm.js';
import { tellRestore } from './restore.js';
import { UpstreamConnection } from './sockets.js';
import { tellSplitView } from './split-view.js';
import { tellOvertakenAnswer, tellRestartUnderLease } from './stale-answers.js';
import { simulate } from './story.js';
import { tellTermsInStorm } from './terms-storm.js';

/** Any change to the product or the story can move a fault to another seed, so later ones are tried too. */
const FURTHER_SEEDS = 60;

/** The doors at which a partner's claims are no rights. */
const WITHOUT_CLAIMS = [
  'token endpoint',
  'introspection',
  'guard',
  ...['gateway check', 'requireAgent', 'guard'].map((door) => `${door} with a token`),
];
const OPEN_CALLS = ['open call at requireAgent', 'open call at guard'];
const NEEDLESS_CUTS = OPEN_CALLS.map((door) => `${door}: needless cut`);

afterEach(() => void vi.restoreAllMocks());

/** Returns those of `rules` that no run broke. */
function unbroken(knownSeed: number, ...rules: string[]) {
  return unbrokenIn(undefined, knownSeed, ...rules);
}

async function unbrokenIn(story, knownSeed: number, ...rules: string[]) {
  const left = new Set(rules);
  for (let seed = knownSeed; left.size > 0 && seed <= knownSeed + FURTHER_SEEDS; seed++) {
    const isEnough = (violations) => {
      for (const { rule } of violations) left.delete(rule);
      return left.size === 0;
    };
    const run = await simulate(seed, isEnough, story);
    // The run's last step may have broken one.
    isEnough(run.violations);
    expect(run.violations.filter(({ rule }) => rule === 'internal')).toEqual([]);
    // A spy keeps its calls, and with them the run.
    vi.clearAllMocks();
    if (left.size === 0 && seed > knownSeed) console.info(`Start at seed ${seed} to find ${rules} sooner.`);
  }
  return [...left];
}

describe('the simulation finds', () => {
  it.each([
    ['owner', 'owner refused', 3],
    ['admin', 'admin refused', 7],
  ])('a thief that holds off the %s', async (_actor, rule, seed) => {
    vi.spyOn(ownChanges, 'oldestSignableRevision').mockImplementation(async ({ revision }) => revision);
    expect(await unbroken(seed, rule)).toEqual([]);
  });

  it("an owner's request that is applied twice", async () => {
    vi.spyOn(ownChanges, 'oldestSignableRevision').mockResolvedValue(0);
    expect(await unbroken(5, 'replay')).toEqual([]);
  });

  it('a suspended agent that rejects its tasks', async () => {
    const { authenticate } = signers;
    vi.spyOn(signers, 'authenticate').mockImplementation((registry, call) =>
      authenticate(registry, call).catch((error) => {
        if (call.action !== 'delegation.reject' || error.extra.agent_status !== 'suspended') throw error;
        return { type: 'agent', id: `${call.name}@${registry.context.org}`, actor: `agent:${call.name}` };
      }),
    );
    expect(await unbroken(10, 'task')).toEqual([]);
  });

  it('a suspended agent that cannot revoke itself', async () => {
    const { identify } = Credentials.prototype;
    vi.spyOn(Credentials.prototype, 'identify').mockImplementation(function (authorization, basis) {
      return identify.call(this, authorization, basis, false);
    });
    expect(await unbroken(10, 'agent refused')).toEqual([]);
  });

  it('a guard that does not look again after a late reply', async () => {
    const { facts } = GatewayCache.prototype;
    vi.spyOn(GatewayCache.prototype, 'facts').mockImplementation(function (query) {
      return facts.call(this, query, new Basis());
    });
    expect(await unbroken(9, 'requireAgent: lease')).toEqual([]);
  });

  it('a service that decides before its slow constraint, and not after', async () => {
    const { requireAgent } = client;
    vi.spyOn(client, 'requireAgent').mockImplementation((options) => {
      const pending = new WeakMap();
      const constraint = (text, request) => Boolean(pending.set(request, options.constraint(text, request)));
      const door = requireAgent({ ...options, constraint });
      return (request, response, next) =>
        door(request, response, (error) =>
          pending.has(request) ? pending.get(request).then(() => next(error)) : next(error),
        );
    });
    expect(await unbroken(3, 'requireAgent with a constraint: confirmation')).toEqual([]);
  });

  it("an answer that is not checked again after a reader's body", async () => {
    vi.spyOn(Basis.prototype, 'holds', 'get').mockReturnValue(true);
    expect(await unbroken(1, 'reader token: confirmation')).toEqual([]);
  });

  it('a search that does not look again after its slowest partner', async () => {
    vi.spyOn(Basis.prototype, 'holds', 'get').mockReturnValue(true);
    vi.spyOn(Cache.prototype, 'current').mockImplementation((_watch, _id, answered) => answered);
    expect(await unbroken(27, 'ARD search: confirmation')).toEqual([]);
  });

  it.each([
    ['node', 'lookup: lease', 18],
    ['guard', 'requireAgent: lease', 51],
  ])('a lease that stands still while a %s sleeps', async (_machine, rule, seed) => {
    vi.spyOn(clocks, 'leaseClock').mockImplementation((clock) => clock);
    expect(await unbroken(seed, rule)).toEqual([]);
  });

  it('a revocation that moves every task before it reports and confirms', async () => {
    const movers = new Map();
    const { start } = TaskMover.prototype;
    vi.spyOn(TaskMover.prototype, 'start').mockImplementation(function () {
      movers.set(this.registry.agents, this);
      start.call(this);
    });
    const { ensure } = Agents.prototype;
    vi.spyOn(Agents.prototype, 'ensure').mockImplementation(async function (request) {
      const outcome = await ensure.call(this, request);
      if (request.action !== 'revoke') return outcome;
      const unlimited = vi.spyOn(clocks, 'atMost').mockImplementationOnce((_clock, _ms, work) => work);
      const moving = movers.get(this).moveTasks(request.agentId);
      unlimited.mockRestore();
      return moving.then(() => outcome);
    });
    expect(await unbroken(7, 'slow commit', 'slow confirmation')).toEqual([]);
  });

  it.each([
    ["a grant's removal", 'grant.remove', 2],
    ['a local suspension', 'here.suspend', 1],
  ])('a feed that keeps %s from the doors that follow it', async (_change, action, seed) => {
    const { answer } = GatewayFeed.prototype;
    vi.spyOn(GatewayFeed.prototype, 'answer').mockImplementation(async function (poll, stop) {
      const reply = await answer.call(this, poll, stop);
      const { org, log } = this.context;
      const own = reply.streams[org];
      if (!own?.changed?.length) return reply;
      for await (const { registry_action, records } of log.entries(poll.cursors[org] - 1)) {
        if (registry_action !== action) continue;
        const [{ id, value }] = records;
        const hidden = value.to?.replace(/^[^@]*\*/, '*') ?? id;
        own.changed = own.changed.filter((key) => key !== hidden);
      }
      return reply;
    });
    const doors = ['requireAgent', 'guard'].flatMap((door) => [
      door,
      `${door} with a token`,
      `open call at ${door}`,
    ]);
    expect(await unbroken(seed, ...doors.map((door) => `${door}: confirmation`))).toEqual([]);
  });

  it('a restart that forgets local suspensions', async () => {
    const { load } = LocalSuspensions.prototype;
    vi.spyOn(LocalSuspensions.prototype, 'load').mockImplementation(async function () {
      const scan = vi.spyOn(this.context.log.records, 'scan').mockReturnValueOnce([]);
      await load.call(this);
      scan.mockRestore();
    });
    expect(await unbroken(1, 'lookup: confirmation')).toEqual([]);
  });

  it.each([
    ['claims that count though they are to be ignored', { trust_claims: true }, {}, 'lease', 2],
    ['a grant that outlasts its end', {}, { until: null }, 'confirmation', 24],
    ['a grant that ignores its condition', {}, { when: null }, 'no right', 6],
    ['a grant that ignores what an agent holds', {}, { holding: null }, 'no right', 13],
  ])('%s', async (_fault, ofPeer, ofGrant, promise, seed) => {
    const { rightsHere } = rights;
    vi.spyOn(rights, 'rightsHere').mockImplementation((situation) =>
      rightsHere({
        ...situation,
        grants: situation.grants.map((grant) => ({ ...grant, ...ofGrant })),
        peerOf: (org) => situation.peerOf(org) && { ...situation.peerOf(org), ...ofPeer },
      }),
    );
    expect(await unbroken(seed, `gateway check: ${promise}`)).toEqual([]);
  });

  it('a grant that outlasts its removal, at every door', async () => {
    const { rightsHere } = rights;
    const seen = new Map();
    vi.spyOn(rights, 'rightsHere').mockImplementation((situation) => {
      const { home, agent, grants } = situation;
      const caller = `${home} ${agent.agent_id}`;
      if (grants.length >= (seen.get(caller)?.length ?? 0)) seen.set(caller, grants);
      return rightsHere({ ...situation, grants: seen.get(caller) });
    });
    const doors = [...WITHOUT_CLAIMS, ...OPEN_CALLS, 'gateway check', 'requireAgent'];
    expect(await unbroken(1, ...doors.map((door) => `${door}: confirmation`))).toEqual([]);
  });

  it("a partner's claims that earn a token, or open the guard", async () => {
    const { rightsHere } = rights;
    vi.spyOn(rights, 'rightsHere').mockImplementation((situation) => {
      const found = rightsHere(situation);
      const asOwn = (right) => (right.source === 'claim' ? { ...right, source: 'capability' } : right);
      return { ...found, rights: found.rights.map(asOwn) };
    });
    expect(await unbroken(17, ...WITHOUT_CLAIMS.map((door) => `${door}: no right`))).toEqual([]);
  });

  it("a cut that leaves the caller's end open", async () => {
    vi.spyOn(ServerResponse.prototype, 'destroy').mockReturnThis();
    expect(await unbroken(1, ...OPEN_CALLS.map((door) => `${door}: confirmation`))).toEqual([]);
  });

  it("a cut that leaves the upstream's end open", async () => {
    vi.spyOn(UpstreamConnection.prototype, 'destroy').mockResolvedValue();
    expect(await unbroken(1, 'open call at guard: confirmation', 'open call at guard: lease')).toEqual([]);
  });

  it('a door that cuts whomever it has not read again in time for its next poll', async () => {
    const { catchUp } = CallWatcher.prototype;
    vi.spyOn(CallWatcher.prototype, 'catchUp').mockImplementation(function (ms) {
      return catchUp.call(this, ms).then(() => this.cutOvertaken());
    });
    expect(await unbrokenIn(tellHarmless, 1, ...NEEDLESS_CUTS)).toEqual([]);
  });

  it("a routine rollover that ends the calls of its key's tokens", async () => {
    vi.spyOn(identity, 'retiredKeys').mockReturnValue([]);
    expect(await unbrokenIn(tellHarmless, 1, ...NEEDLESS_CUTS)).toEqual([]);
  });

  it('a shortcut that repeats its first answer', async () => {
    const { peek } = Directory.prototype;
    const answers = new WeakMap();
    vi.spyOn(Directory.prototype, 'peek').mockImplementation(function (name) {
      if (!answers.has(this)) answers.set(this, {});
      answers.get(this)[name] ??= peek.call(this, name);
      return answers.get(this)[name];
    });
    expect(await unbroken(1, 'lookup: confirmation', 'lookup: lease')).toEqual([]);
  });

  it('a cache that does not check the lease', async () => {
    const { get } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'get').mockImplementation(function (org, id) {
      // The cache reads its clock for that check alone.
      this.clock = { monotonic: () => Number.NEGATIVE_INFINITY };
      return get.call(this, org, id);
    });
    expect(await unbroken(1, 'lookup: lease', 'lookup: confirmation')).toEqual([]);
  });

  it('a restart that forgets the leases that were granted', async () => {
    vi.spyOn(OtherReplicas.prototype, 'refresh').mockResolvedValue();
    expect(await unbrokenIn(tellRestartUnderLease, 1, 'lookup: confirmation')).toEqual([]);
  });

  it('an answer that undoes what the feed said meanwhile', async () => {
    const { put } = Cache.prototype;
    vi.spyOn(Cache.prototype, 'put').mockImplementation(function (watch, id, fact) {
      put.call(this, { ...watch, changes: new Map() }, id, fact);
    });
    expect(await unbrokenIn(tellOvertakenAnswer, 1, 'lookup: confirmation')).toEqual([]);
  });

  it("a receipt that proves the entry only in its own tree, and not in a partner's", async () => {
    const { signReceipt } = receipts;
    vi.spyOn(receipts, 'signReceipt').mockImplementation((content, key) =>
      signReceipt({ ...content, proofs: Object.fromEntries(Object.entries(content.proofs).slice(-1)) }, key),
    );
    expect(await unbroken(2, 'receipt')).toEqual([]);
  });

  it('a node that never asks its witnesses', async () => {
    vi.spyOn(CrossCheck.prototype, 'start').mockReturnValue();
    expect(await unbrokenIn(tellSplitView, 1, 'split view: missed')).toEqual([]);
  });

  it('evidence that shows no contradiction', async () => {
    const { decided } = trust;
    vi.spyOn(trust, 'decided').mockImplementation((peer, change, now) => {
      const evidence = change.quarantine?.evidence;
      if (evidence) evidence.later = evidence.earlier;
      return decided(peer, change, now);
    });
    expect(await unbrokenIn(tellSplitView, 1, 'split view: evidence')).toEqual([]);
  });

  it('a node that takes a witness which is behind for a rollback', async () => {
    const { compare } = Witness.prototype;
    vi.spyOn(Witness.prototype, 'compare').mockImplementation(async function (peer, view, signal) {
      const [to, mark] = [await compare.call(this, peer, view, signal), await this.mark(peer)];
      const body = { checkpoint: view.checkpoint, consistency: { from: mark.head, to, proof: [] } };
      return to.size < mark.head.size ? this.accept(peer, mark, { body, jws: '' }, signal) : to;
    });
    expect(await unbrokenIn(tellSplitView, 1, 'honest node quarantined')).toEqual([]);
  });

  it('a restored node that learns nothing back', async () => {
    vi.spyOn(revokingAgain, 'revokeAgain').mockResolvedValue(undefined);
    expect(await unbrokenIn(tellRestore, 1, 'restore: revived')).toEqual([]);
  });

  it('a restored node that does not wait for the leases of its former self', async () => {
    vi.spyOn(FormerLeases.prototype, 'untilExpired').mockResolvedValue();
    expect(await unbrokenIn(tellRestore, 1, 'restore: confirmation')).toEqual([]);
  });

  it("a restored node that takes a partner's word for a revocation", async () => {
    vi.spyOn(shared, 'requireLogged').mockReturnValue();
    expect(await unbrokenIn(tellRestore, 1, 'restore: wrongly revoked')).toEqual([]);
  });
});

describe('in calls for people, the simulation finds', () => {
  const STREAMS = OPEN_CALLS.map((door) => `${door} for a person`);
  const DOORS = ['token endpoint', 'introspection', 'gateway check', 'requireAgent', 'guard'].map(
    (door) => `${door} for a person`,
  );
  const NO_RIGHT = DOORS.map((door) => `${door}: no right`);

  it.each([
    ['revoked', 'on a sound network', tellPeopleInCalm, [...DOORS, ...STREAMS]],
    ['lapsed', 'on a sound network', tellPeopleInCalm, [...DOORS, ...STREAMS]],
    ['revoked', 'in a storm', tellPeopleInStorm, DOORS],
  ])('a %s consent that still counts, %s', async (status, _where, story, doors) => {
    const { standing } = Consents.prototype;
    const lastActive = new Map();
    vi.spyOn(Consents.prototype, 'standing').mockImplementation(async function (id, basis) {
      const found = await standing.call(this, id, basis);
      const until = new Date(this.context.clock.now() + 3_600_000).toISOString();
      if (found?.terms) lastActive.set(id, { ...found, terms: { ...found.terms, until } });
      return (['active', status].includes(found?.status) && lastActive.get(id)) || found;
    });
    expect(await unbrokenIn(story, 1, ...doors.map((door) => `${door}: confirmation`))).toEqual([]);
  });

  it.each([
    ["the agent's own rights", () => undefined],
    ['what the consent leaves out', (consent) => ({ ...consent, capabilities: ['*'] })],
  ])('a token that also holds %s', async (_what, widened) => {
    const { rightsHere } = rights;
    vi.spyOn(rights, 'rightsHere').mockImplementation((situation) => {
      const found = rightsHere(situation);
      if (!situation.consent?.valid) return found;
      const more = rightsHere({ ...situation, consent: widened(situation.consent) });
      return { ...found, rights: [...found.rights, ...more.rights] };
    });
    expect(await unbrokenIn(tellPeopleInCalm, 1, NO_RIGHT[0])).toEqual([]);
  });

  it("a grant for people that serves the agent's own call", async () => {
    const { to } = Grants.prototype;
    vi.spyOn(Grants.prototype, 'to').mockImplementation(async function (caller, isForPeople, basis) {
      const forPeople = await to.call(this, caller, true, basis);
      if (isForPeople) return forPeople;
      const asPlain = forPeople.map((grant) => ({ ...grant, acting_for: undefined }));
      return [...(await to.call(this, caller, false, basis)), ...asPlain];
    });
    expect(await unbrokenIn(tellPeopleInCalm, 1, 'gateway check: no right')).toEqual([]);
  });

  it('a partner that is told of a group which is not shared', async () => {
    vi.spyOn(sharedConsents, 'sharedStanding').mockImplementation((standing) => standing);
    expect(await unbrokenIn(tellPeopleInCalm, 1, ...NO_RIGHT)).toEqual([]);
  });

  it('a group that outlasts the JWT which drops it', async () => {
    const { profileIn } = profiles;
    vi.spyOn(profiles, 'profileIn').mockImplementation((...input) => ({
      ...profileIn(...input),
      groups: GROUPS,
    }));
    const rules = [...DOORS, ...STREAMS].map((door) => `${door}: lease`);
    expect(await unbrokenIn(tellPeopleInCalm, 2, ...rules)).toEqual([]);
  });

  it('a sign-in that does not keep her open calls going', async () => {
    const { profileIn } = profiles;
    const first = new Map();
    vi.spyOn(profiles, 'profileIn').mockImplementation((claims, settings, now) => {
      if (!first.has(claims.sub)) first.set(claims.sub, claims.iat);
      return profileIn({ ...claims, iat: first.get(claims.sub) }, settings, now);
    });
    expect(await unbrokenIn(tellPeopleInCalm, 1, ...STREAMS.map((door) => `${door}: needless cut`))).toEqual(
      [],
    );
  });

  it('a lapse that no sign-in undoes', async () => {
    const { standing } = Consents.prototype;
    const lapsed = new Map();
    vi.spyOn(Consents.prototype, 'standing').mockImplementation(async function (id, basis) {
      const found = lapsed.get(id) ?? (await standing.call(this, id, basis));
      if (found?.status === 'lapsed') lapsed.set(id, found);
      return found;
    });
    expect(await unbrokenIn(tellPeopleInCalm, 1, 'person refused')).toEqual([]);
  });
});

describe('under limits and approvals, the simulation finds', () => {
  it('a door that lets a call through when it cannot be counted', async () => {
    const { spend } = SpendQueue.prototype;
    vi.spyOn(SpendQueue.prototype, 'spend').mockImplementation(function (...input) {
      return spend.apply(this, input).catch(() => ({ usedUp: [] }));
    });
    expect(await unbrokenIn(tellTermsInStorm, 2, 'limit: exceeded')).toEqual([]);
  });

  it('a call that is counted again when the answer was lost', async () => {
    vi.spyOn(CountsDraft.prototype, 'undo').mockReturnValue();
    expect(await unbrokenIn(tellTermsInStorm, 2, 'limit: calls lost')).toEqual([]);
  });

  it('an approval that serves a call with other arguments', async () => {
    vi.spyOn(heldArguments, 'canonicalArguments').mockReturnValue('{}');
    expect(await unbrokenIn(tellTermsInStorm, 1, 'approval: none')).toEqual([]);
  });
});
