/** Searches that reach beyond this node's own list: what our agents did at partners, and evidence from any host. */

import { setMaxListeners } from 'node:events';
import { cursorAt, positionOf } from '../core/api/paging.js';
import type { SearchFailure } from '../core/api/replies.js';
import {
  agentDigest,
  type CallsAnswer,
  type CallsQuestion,
  cursorOfPlace,
  type HostCalls,
  mergeNewestFirst,
  placeOfCursor,
  resumedAt,
} from '../core/calls/across.js';
import type { RecordedCaller } from '../core/calls/caller.js';
import type { EvidencePage, Recheck, RecheckRequest } from '../core/calls/evidence.js';
import { verifyAnswerInSteps } from '../core/calls/evidence-answer.js';
import type { CallFilters, CallPage } from '../core/calls/queries.js';
import type { CallRecord } from '../core/calls/record.js';
import { isObject } from '../core/encoding/json.js';
import { hasCode, messageOf, RegistryError } from '../core/errors.js';
import type { Identity } from '../core/federation/identity.js';
import type { Answer, Question } from '../core/federation/operations.js';
import { LIMITS } from '../core/limits.js';
import { orgOfPerson } from '../core/people/names.js';
import { withDeadline } from '../core/time/clock.js';
import { formatTime } from '../core/time/format.js';
import type { Trace } from '../core/trace.js';
import type { Federation } from '../federation/federation.js';
import { AnswerBudget } from '../federation/resolve/answer-budget.js';
import { failureOf } from '../federation/trust/introductions.js';
import { type AskOptions, invalidAnswer, unavailable } from '../federation/trust/peer-http.js';
import type { Context } from '../registry/context.js';
import { Pacer } from '../store/pacer.js';
import type { CallProver } from './evidence.js';
import type { ReaderScope } from './readers.js';
import { isSelected, selectionOf } from './search/selection.js';

export interface WideSearch {
  /** A host, or `*` for all. */
  org: string;
  /** Its `agent` is as records have it, or `*@ORG`. Its `person` is an ID. */
  filter: CallFilters;
  scope: ReaderScope;
  limit?: number;
  cursor?: string;
}

interface Asking extends AskOptions {
  signal: AbortSignal;
}

interface CheckedAnswer {
  answer: CallsAnswer;
  identity: Identity;
  calls: HostCalls;
}

export class CallsAcrossHosts {
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly federation: Pick<Federation, 'trust' | 'asker' | 'lacks'>,
    private readonly prover: CallProver,
  ) {}

  /** Asks all the hosts at once. */
  async search(search: WideSearch, signal: AbortSignal, trace?: Trace): Promise<CallPage> {
    const { scope, limit = LIMITS.pageDefault } = search;
    const place = placeOfCursor(search.cursor);
    const hosts = await this.#hostsOf(search);
    const each = Math.min(
      limit,
      LIMITS.provedRecords,
      Math.ceil(LIMITS.provedRecordsPerSearch / hosts.length),
    );
    const budget = new AnswerBudget<HostCalls>(hosts, LIMITS.searchRepliesBytes);
    setMaxListeners(0, signal);
    const fetch = (org: string): Promise<void> =>
      budget.fetch(org, signal, async (wanted, onBytes) => {
        const question = { ...resumedAt(place, org, search.filter), limit: each };
        if (org === this.context.org) return this.prover.list(question, { scope });
        return (await this.#askPartner(org, question, scope, { signal: wanted, onBytes, trace })).calls;
      });
    await Promise.all(hosts.map(fetch));

    const failures: SearchFailure[] = [];
    const answers = hosts.flatMap((org) => {
      try {
        const answer = budget.get(org);
        if (answer) return [answer];
        throw unavailable(org, 'There was no room for its answer. Search it alone, or lower the limit.');
      } catch (error) {
        if (org === this.context.org) throw error;
        failures.push(failureOf(org, error));
        return [];
      }
    });
    const { calls, next } = mergeNewestFirst(answers, limit);
    const gaps = answers.flatMap((answer) => answer.gaps);
    const times = answers.map((answer) => Date.parse(answer.complete_until));
    const complete_until = formatTime(Math.min(this.context.clock.now(), ...times));
    return { calls, gaps, complete_until, failures, ...(next && { next_cursor: cursorOfPlace(next) }) };
  }

  /** Goes through the hosts one after another, so that a page has the keys and checkpoints of only one. */
  async evidence(search: WideSearch, signal: AbortSignal, trace?: Trace): Promise<EvidencePage> {
    const { filter, scope, limit = LIMITS.provedRecords } = search;
    const [from = '', after] = positionOf(search.cursor, /^[a-z0-9.-]+( [\w-]{1,200})?$/).split(' ');
    const [org, following] = (await this.#hostsOf(search)).filter((host) => host >= from);
    if (org === undefined) return { host: null, failures: [] };
    const question = {
      filter,
      cursor: (org === from && after) || null,
      limit: Math.min(limit, LIMITS.provedRecords),
    };
    const onward = following === undefined ? {} : { next_cursor: cursorAt(following) };
    try {
      const { answer, identity } = await (org === this.context.org
        ? this.#askHere(question, scope)
        : this.#askPartner(org, question, scope, { signal, trace }));
      const { trees, records, gaps, next } = answer;
      const host = { org, identity: identity.signed, trees, records, gaps };
      return { host, failures: [], ...(next ? { next_cursor: cursorAt(`${org} ${next.cursor}`) } : onward) };
    } catch (error) {
      if (org === this.context.org && !hasCode(error, 'invalid_log')) throw error;
      return { host: null, failures: [failureOf(org, error)], ...onward };
    }
  }

  /** The answer is passed on unjudged: what is wrong with it is for the holder of the evidence to find. */
  async recheck(
    { org, agents, ...question }: RecheckRequest,
    scope: ReaderScope,
    asking: Asking,
  ): Promise<Recheck> {
    const { log, org: home } = this.context;
    const mayRead = readable(scope, org === home ? undefined : home);
    // A person's scope takes in any agent, and only her records of it are passed on.
    const person = scope && 'person' in scope ? scope.person : undefined;
    if (!agents.every((agent) => mayRead({ agent, person })))
      throw new RegistryError(
        'forbidden',
        `You may not see all of those agents' calls at ${org}, so they cannot be rechecked from here.`,
      );
    if (org === home)
      return { ...(await this.prover.recheck(question, { scope })), org, identity: log.identity.signed };
    const { body, identity } = await this.#ask(org, 'calls-recheck', question, asking);
    return {
      ...body,
      org,
      identity: identity.signed,
      records: body.records.filter(
        ({ leaf }) =>
          isObject(leaf.call) &&
          mayRead({ agent: String(leaf.call.agent), person: String(leaf.call.person) }),
      ),
      gaps: body.gaps.filter(({ statement }) => statement.agent === null),
    };
  }

  /** In order of name. A quarantined partner is among them, so that it shows as a failure. */
  async #hostsOf({ org, filter: { agent, person } }: WideSearch): Promise<string[]> {
    const { org: home } = this.context;
    const { trust } = this.federation;
    const isOurs =
      (agent?.endsWith(`@${home}`) ?? true) && (person === undefined || orgOfPerson(person) === home);
    if (org === home || (org === '*' && !isOurs)) return [home];
    if (org === '*') {
      const listed = trust.all().filter((peer) => peer.removed_by === null && peer.identity !== null);
      const told = person === undefined ? undefined : await this.#toldOf(person);
      return [home, ...listed.map((peer) => peer.org).filter((each) => told?.has(each) ?? true)].sort();
    }
    if (!isOurs)
      throw new RegistryError(
        'invalid_request',
        `A partner tells only what the agents of ${home} did. Drop "org", or the "agent" or "person" that is not of ${home}.`,
      );
    if (!trust.get(org)) trust.trusted(org);
    return [org];
  }

  /** Where she has ever given a consent. No other host has calls for her, and a question would tell it her ID. */
  async #toldOf(person: string): Promise<Set<string>> {
    const orgs = new Set<string>();
    const consents = this.context.log.records.scan('consent', { terms: [[`person=${person}`]] });
    for await (const { value } of this.#pacer.each(consents)) orgs.add(value.at);
    return orgs;
  }

  /** This node's own proofs are checked too, so that a damaged store never yields evidence that fails later. */
  async #askHere(question: CallsQuestion, scope: ReaderScope): Promise<CheckedAnswer> {
    const answer = await this.prover.search(question, { scope });
    const { identity } = this.context.log;
    const calls = await this.#verify(answer, question, identity).catch((error) => {
      throw new RegistryError(
        'invalid_log',
        `The record of calls at ${identity.org} is damaged. ${messageOf(error)}`,
      );
    });
    return { answer, identity, calls };
  }

  /** What is not the reader's is left out here too, whatever the partner makes of the question. */
  async #askPartner(
    org: string,
    asked: CallsQuestion,
    scope: ReaderScope,
    asking: Asking,
  ): Promise<CheckedAnswer> {
    const { org: home } = this.context;
    const { agent = `*@${home}` } = asked.filter;
    const among = agent === `*@${home}` ? digestsOf(scope) : undefined;
    const question = { ...asked, filter: { ...asked.filter, agent }, ...(among && { among }) };
    const { body, identity } = await this.#ask(org, 'calls', question, asking);
    const calls = await this.#verify(body, question, identity).catch((error) => {
      throw invalidAnswer(org, error);
    });
    const mayRead = readable(scope, home);
    const showsRecord = calls.found.map(({ record }) => mayRead(record));
    const showsGap = calls.gaps.map(
      ({ agent, person }) => agent === null || agent === `*@${home}` || mayRead({ agent, person }),
    );
    const records = <T>(items: T[]): T[] => items.filter((_, position) => showsRecord[position]);
    const gaps = <T>(items: T[]): T[] => items.filter((_, position) => showsGap[position]);
    return {
      identity,
      answer: {
        ...body,
        records: records(body.records),
        cursors: records(body.cursors),
        gaps: gaps(body.gaps),
      },
      calls: { ...calls, found: records(calls.found), gaps: gaps(calls.gaps) },
    };
  }

  async #ask<Op extends 'calls' | 'calls-recheck'>(
    org: string,
    op: Op,
    question: Question<Op>,
    { signal, ...options }: Asking,
  ): Promise<{ body: Answer<Op>; identity: Identity }> {
    const { trust, asker } = this.federation;
    trust.trusted(org);
    if (this.federation.lacks(org)?.includes('calls')) throw tooOld(org);
    const { body } = await withDeadline(this.context.clock, LIMITS.peerRequestMs, signal, (timed) =>
      asker.ask(org, op, question, timed, options),
    ).catch((error) => {
      const refusal = hasCode(error, 'peer_unavailable') ? error.extra.refusal : undefined;
      if (refusal === 'route_not_found') throw tooOld(org);
      throw refusal === 'forbidden' ? notShared(org, this.context.org) : error;
    });
    return { body, identity: trust.trusted(org).identity };
  }

  async #verify(answer: CallsAnswer, question: CallsQuestion, host: Identity): Promise<HostCalls> {
    const selection = selectionOf(question.filter, undefined, this.context.org);
    const matches = (record: CallRecord): boolean => isSelected(selection, record);
    for (const steps = verifyAnswerInSteps(answer, question, host, matches); ; await this.#pacer.pace()) {
      const step = steps.next();
      if (step.done) return step.value;
    }
  }
}

/** A partner's cursors tell of every call that it was asked about, so an owner asks only about its own agents. */
function digestsOf(scope: ReaderScope): string[] | undefined {
  if (!scope || !('agents' in scope)) return undefined;
  if (scope.agents.length <= LIMITS.agentsPerPartnerSearch) return scope.agents.map(agentDigest).sort();
  throw new RegistryError(
    'limit_reached',
    `This owner has over ${LIMITS.agentsPerPartnerSearch} agents. Ask partners about one at a time.`,
  );
}

/** With `home`, only that organisation's agents. */
function readable(scope: ReaderScope, home: string | undefined): (caller: RecordedCaller) => boolean {
  const isAtHome = (agent: string): boolean => home === undefined || agent.endsWith(`@${home}`);
  if (scope && 'person' in scope) return ({ agent, person }) => isAtHome(agent) && person === scope.person;
  const own = scope && new Set(scope.agents);
  return ({ agent }) => isAtHome(agent) && (own?.has(agent) ?? true);
}

function tooOld(org: string): RegistryError {
  const detail = `${org} is unable to answer: it runs an earlier release, which keeps no record of calls.`;
  return new RegistryError('peer_too_old', detail, { org });
}

function notShared(org: string, home: string): RegistryError {
  const remedy = `Its operator can run \`agent-registry peer update ${home} --share-calls\`.`;
  return new RegistryError(
    'calls_not_shared',
    `${org} does not share its record of calls with this node. ${remedy}`,
    { org },
  );
}
