/** What is sent, and what makes each reply right. All signing is done before the clock starts. */

import { signingInput } from '../../dist/core/agent/signing-input.js';
import { cursorAt } from '../../dist/core/api/paging.js';
import { canonicalJson } from '../../dist/core/encoding/json.js';
import { verifyInclusion } from '../../dist/core/log/merkle.js';
import { Member, membersOf, ORG, REGIONS, SERVICES, type Span } from '../rig/population.js';
import type { Sizes } from '../rig/sizes.js';
import { type Exchange, requestOf } from './connection.js';
import { forgedToolCall, toolCall } from './tool-calls.js';

type Reply = ReturnType<typeof JSON.parse>;

export const RESOURCE = 'https://api.example/';
const JSON_TYPE = 'content-type: application/json';
const bearer = (token: string | undefined): string[] => (token ? [`authorization: Bearer ${token}`] : []);

function expecting(request: Buffer, status: number, holds: (reply: Reply) => boolean): Exchange {
  return { request, isRight: (given, body) => given === status && holds(JSON.parse(body)) };
}

function describes({ id, publicKey }: Member, org?: string): (reply: Reply) => boolean {
  const name = org ? `${id}@${org}` : id;
  return (reply) => reply.agent_id === name && reply.public_key === publicKey && reply.can_act === true;
}

function signedBy(member: Member, action: string, body: Record<string, unknown>): string {
  const input = signingInput({ org: ORG, action, agentId: member.id, revision: 0 }, body);
  return JSON.stringify({ ...body, signature: member.sign(input) });
}

/** Adds the first request again with its signature spoilt, so a server that skipped the check would be caught. */
function withForgery(exchanges: Exchange[]): Exchange[] {
  const text = String(exchanges[0]?.request);
  const at = text.length - 20;
  const request = Buffer.from(text.slice(0, at) + (text[at] === 'A' ? 'B' : 'A') + text.slice(at + 1));
  return [expecting(request, 401, ({ code }) => /^invalid_(signature|token)$/.test(code)), ...exchanges];
}

/** `count` exchanges, by the members of `span` in turn. */
function inTurn(span: Span, count: number, make: (member: Member, turn: number) => Exchange): Exchange[] {
  const members = membersOf(span);
  return Array.from({ length: count }, (_, turn) => make(members[turn % members.length] as Member, turn));
}

export const WORKLOADS = {
  toolCall,
  forgedToolCall,

  lookUp: ({ span, token }: { span: Span; token?: string }): Exchange[] =>
    membersOf(span).map((member) =>
      expecting(requestOf('GET', `/v1/registry/${member.id}`, bearer(token)), 200, describes(member)),
    ),

  /** The lookup's requests, to a server that answers each with member 0. */
  constant({ span }: { span: Span }): Exchange[] {
    const isFirst = describes(new Member(0));
    return membersOf(span).map(({ id }) => expecting(requestOf('GET', `/v1/registry/${id}`), 200, isFirst));
  },

  resolve: ({ span, cache }: { span: Span; cache: 'hit' | 'miss' }): Exchange[] =>
    membersOf(span).map((member) => {
      const isMember = describes(member, ORG);
      const request = requestOf('GET', `/v1/registry/${member.id}@${ORG}`);
      return expecting(request, 200, (reply) => isMember(reply) && reply.resolved.cache === cache);
    }),

  introspect({ tokens, client }: { tokens: string[]; client: string }): Exchange[] {
    const headers = [
      `authorization: Basic ${btoa(client)}`,
      'content-type: application/x-www-form-urlencoded',
    ];
    return tokens.map((token, index) =>
      expecting(
        requestOf('POST', '/token/introspection', headers, `token=${token}`),
        200,
        (reply) => reply.active === true && reply.scope === `scope${index}`,
      ),
    );
  },

  /** One message in 50 is altered after signing, so a server that skipped the check would be caught. */
  verify: ({ span, count }: { span: Span; count: number }): Exchange[] =>
    inTurn(span, count, (member, turn) => {
      const message = { agent_id: member.id, timestamp: Date.now(), payload: { nonce: crypto.randomUUID() } };
      const signature = member.sign(canonicalJson(message));
      const isValid = turn % 50 !== 0;
      if (!isValid) message.payload.nonce = crypto.randomUUID();
      const body = JSON.stringify({ agent_id: member.id, message, signature });
      return expecting(
        requestOf('POST', '/v1/identity/verify', [JSON_TYPE], body),
        200,
        (reply) => reply.valid === isValid && reply.agent_id === member.id,
      );
    }),

  register: ({ span, token }: { span: Span; token: string }): Exchange[] =>
    withForgery(
      membersOf(span).map((member) => {
        const body = signedBy(member, 'register', member.registration);
        const request = requestOf('POST', '/v1/registry/register', [JSON_TYPE, ...bearer(token)], body);
        return expecting(request, 201, describes(member));
      }),
    ),

  heartbeat: ({ span }: { span: Span }): Exchange[] =>
    withForgery(
      membersOf(span).map((member) => {
        const [{ id }, timestamp] = [member, Date.now()];
        const body = signedBy(member, 'heartbeat', { timestamp });
        return expecting(
          requestOf('POST', `/v1/registry/${id}/heartbeat`, [JSON_TYPE], body),
          200,
          (reply) => reply.agent_id === id && Date.parse(reply.last_seen) >= timestamp,
        );
      }),
    ),

  gatewayCheck: ({ span, org }: { span: Span; org?: string }): Exchange[] =>
    withForgery(
      membersOf(span).map((member) =>
        expecting(
          requestOf(
            'GET',
            '/v1/gateway/check?audience=api&capability=logs:read',
            bearer(member.jwt('api', org)),
          ),
          200,
          (reply) => reply.agent_id === member.nameWith(org),
        ),
      ),
    ),

  /** The first has a signature that is spoilt. */
  tokenCheck: ({ tokens }: { tokens: [agentId: string, token: string][] }): Exchange[] =>
    withForgery(
      tokens.map(([id, token]) =>
        expecting(
          requestOf('GET', `/v1/gateway/check?audience=${RESOURCE}&capability=logs:read`, bearer(token)),
          200,
          (reply) => reply.agent_id === id,
        ),
      ),
    ),

  /** One assertion in 50 has another's signature, so a server that skipped the check would be caught. */
  token: ({ span, count, issuer }: { span: Span; count: number; issuer: string }): Exchange[] =>
    inTurn(span, count, (member, turn) => {
      const isValid = turn % 50 !== 0;
      const jwt = member.jwt(issuer);
      const form = new URLSearchParams({
        grant_type: 'client_credentials',
        client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
        client_assertion: isValid ? jwt : jwt.replace(/[^.]+$/, member.jwt('other').split('.')[2] as string),
        resource: RESOURCE,
        scope: 'logs:read',
      });
      const request = requestOf(
        'POST',
        '/oauth/token',
        ['content-type: application/x-www-form-urlencoded'],
        String(form),
      );
      return isValid
        ? expecting(
            request,
            200,
            ({ access_token, scope }) => access_token.split('.').length === 3 && scope === 'logs:read',
          )
        : expecting(request, 401, ({ error }) => error === 'invalid_client');
    }),

  /** One agent in 200 matches. Each page starts at another place. Pages that are `apart` share no agent. */
  page: ({ count, limit, within, apart }: Sizes['pages'] & { apart?: boolean }): Exchange[] =>
    Array.from({ length: count }, (_, turn) => {
      const region = (apart ? Math.floor(turn / SERVICES) : turn * 7) % REGIONS;
      const [capability, tag] = [`deploy:service${turn % SERVICES}`, `region${region}`];
      const after = `bot-${Math.floor((turn / count) * within * 0x10000)
        .toString(16)
        .padStart(4, '0')}`;
      const query = `capability=${capability}&tag=${tag}&limit=${limit}&cursor=${cursorAt(`${after}@${ORG}`)}`;
      const fits = (agent: Reply, at: number, agents: Reply[]): boolean =>
        agent.agent_id > (agents[at - 1]?.agent_id ?? after) &&
        agent.capabilities.includes(capability) &&
        agent.tags.includes(tag);
      return expecting(
        requestOf('GET', `/v1/registry?${query}`),
        200,
        ({ agents }) => agents.length === limit && agents.every(fits),
      );
    }),

  prove({
    leaves,
    size,
    root,
  }: {
    leaves: [seq: number, hash: string][];
    size: number;
    root: string;
  }): Exchange[] {
    const bytes = (text: string): Buffer => Buffer.from(text, 'base64');
    return leaves.map(([seq, leaf]) =>
      expecting(requestOf('GET', `/v1/audit/proof/inclusion?seq=${seq}&size=${size}`), 200, ({ proof }) =>
        verifyInclusion(bytes(leaf), seq, { size, root: bytes(root) }, proof.map(bytes)),
      ),
    );
  },
};

export type Workload = keyof typeof WORKLOADS;
