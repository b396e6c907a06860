import { readAuthorization } from '../../core/access/authorization.js';
import { actingForIn, type GrantRequest, parseTarget } from '../../core/access/grants.js';
import type { Term } from '../../core/access/terms.js';
import { mayCall } from '../../core/api/roles.js';
import { requireMatchable } from '../../core/call-approvals/approvers.js';
import { atField, hasCode, RegistryError } from '../../core/errors.js';
import type { Entry } from '../../core/log/entry.js';
import { type ApiCaller, authorise, requireService } from '../authorise.js';
import type { Handlers, Services } from '../call.js';
import { confirm } from './confirmation.js';
import { factsOfMany } from './many.js';
import { rightsOf } from './rights.js';

/** Only a door with a guard's credential can spend a limit, ask for approval, and record what it let through. */
function believed(honours: Term[] | undefined, { bearer }: ApiCaller): Term[] | undefined {
  return mayCall(bearer?.role, 'spendCalls') ? honours : undefined;
}

export const accessHandlers = (services: Services) => {
  const { registry, federation, access, url } = services;
  const { grants, callers, gatewayFeed, activities } = access;
  const authenticator = access.gateway.authenticator(url);

  /** Here and not among the rules of the log, since an issuer may change after the grant is made. */
  async function requireApprovers(approvers: readonly string[], asked: GrantRequest): Promise<void> {
    const { org } = registry.context;
    const { people } = (await registry.issuers.trusted()).find(({ people }) => people) ?? {};
    const isToPartner = atField('to', () => parseTarget(asked.to, org)).org !== org;
    requireMatchable(approvers, { actingFor: actingForIn(asked), isToPartner, nameClaim: people?.name });
  }

  return {
    async addGrant({ body, sent, actor, idempotencyKey, query }) {
      if (body.approvers) await requireApprovers(body.approvers, body);
      return grants.add(body, sent, actor, idempotencyKey, query);
    },
    listGrants: ({ query, basis }) => grants.list(query, basis),
    getGrant: ({ id, basis }) => grants.get(id, basis),
    async removeGrant(call) {
      const grant = await grants.remove(call.id, call.actor);
      if (!call.query.confirm) return grant;
      const { size } = registry.context.log;
      const entry = (): Promise<Entry | undefined> =>
        federation.receipts.entryOf(
          'grant',
          grant.grant_id,
          ({ registry_action }) => registry_action !== 'grant.add',
        );
      return { ...grant, ...(await confirm(federation, { size, reach: 'here', entry }, call)) };
    },
    getRights: (call) => rightsOf(services, call),

    async checkCall({ query, headers = {}, basis: { trace } }) {
      const { forwarded, audience, capability, resource } = query;
      const proxy = await access.gateway.proxyShowing(headers.gateway, query);
      const { dpop, delegation } = headers;
      // Unless the proxy says that it sets these two headers, they may be the caller's own.
      const { method, path } = forwarded ? headers : query;
      const authorization = readAuthorization(headers.authorization);
      const presented = { authorization, dpop, delegation, audience, method, path, trace };
      return access.gateway
        .check(presented, { capability, resource }, authenticator, proxy)
        .catch((error) => {
          // A gateway takes any other status for its own failure.
          const isUnknown = hasCode(error, 'peer_unavailable', 'peer_answer_invalid', 'agent_not_found');
          throw isUnknown
            ? new RegistryError(error.code, error.message, { ...error.extra, status: 403 })
            : error;
        });
    },
    async getCallerFacts({ body: { rights, follower, honours, ...query }, basis, caller }) {
      // A follower takes a lease here, as it does at the feed.
      if (follower !== undefined) authorise('followAsGateway', caller);
      const reading = callers.reading(basis);
      const facts = await (rights
        ? callers.about(query, basis, reading, believed(honours, caller))
        : callers.aboutForRelease1(query, basis, reading));
      return follower === undefined ? facts : gatewayFeed.lease(follower, facts, reading.withoutFeed);
    },
    getManyCallerFacts: ({ body: { callers: queries, follower, honours }, basis, caller }) =>
      factsOfMany(queries, async (query) => {
        const reading = callers.reading(basis);
        const facts = await callers.about(query, basis, reading, believed(honours, caller));
        return follower === undefined ? facts : gatewayFeed.lease(follower, facts, reading.withoutFeed);
      }),
    spendCalls: ({ body }) => access.limits.spend(body),
    followAsGateway: ({ body, signal }) => gatewayFeed.answer(body, signal),

    getTokenIssuer: async () => ({ issuer: url, keys: await access.tokenKeys.published() }),
    listPartnerIssuers: async () => ({
      issuers: federation.trust.inState('trusted').map((peer) => ({ org: peer.org, url: peer.url })),
    }),
    async reportActivity({ body: { counts, unrecorded } }) {
      if (unrecorded) await services.calls.keepGapOpen(unrecorded);
      return { taken: await activities.add(counts) };
    },
    announceService({ body, caller }) {
      requireService(caller, body.name);
      const isConfined = caller.bearer?.kind === 'token' && caller.bearer.service !== undefined;
      return access.announced.announce(body, isConfined);
    },
    listServices: () => access.announced.list(),
    getActivity: ({ id }) => access.usage.save().then(() => activities.of(id)),
  } satisfies Partial<Handlers>;
};
