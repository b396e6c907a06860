import { authorityOf, type Bearer, readActor } from '../../core/agent/actors.js';
import { RECORD_READERS } from '../../core/api/operations/operation.js';
import type { Reply } from '../../core/api/operations.js';
import { mayCall } from '../../core/api/roles.js';
import { withoutUndefined } from '../../core/encoding/json.js';
import { atField, RegistryError } from '../../core/errors.js';
import { isShared } from '../../core/federation/shared.js';
import { peerNotFound } from '../../core/federation/trust.js';
import type { LogAction } from '../../core/log/actions.js';
import { parseLocalId } from '../../core/names/names.js';
import { CONSENT_ENDINGS, consentNotFound } from '../../core/people/consent.js';
import type { ConsentRecord } from '../../core/people/records.js';
import type { RecordKind } from '../../core/records.js';
import { requirePerson } from '../authorise.js';
import type { Handlers, OperationCall, Services } from '../call.js';
import { confirm } from './confirmation.js';

type ConfirmingCall = Pick<OperationCall<'revokeConsent'>, 'query' | 'onProgress' | 'signal'>;

export const peopleHandlers = ({ registry, federation }: Services) => {
  const { people, apps, consents, context } = registry;
  const { org, log } = context;

  /** Its receipt is for the newest entry about the record with one of `actions`. */
  async function confirmed(
    call: ConfirmingCall,
    reach: 'everywhere' | 'here',
    [kind, id]: [RecordKind, string],
    actions: readonly LogAction[],
  ): Promise<Awaited<ReturnType<typeof confirm>>> {
    if (!call.query.confirm) return {};
    const isWanted = ({ registry_action }: { registry_action: string }): boolean =>
      actions.includes(registry_action as LogAction);
    return confirm(
      federation,
      { size: log.size, reach, entry: () => federation.receipts.entryOf(kind, id, isWanted) },
      call,
    );
  }

  async function stop(
    verb: 'suspend' | 'erase',
    call: OperationCall<'suspendPerson'> | OperationCall<'erasePerson'>,
  ): Promise<Reply<'suspendPerson'>> {
    const person = await people.change(verb, call.id, call.actor, call.body.reason);
    return { ...person, ...(await confirmed(call, 'everywhere', ['person', person.id], [`person.${verb}`])) };
  }

  /** Consents are as private as records: a person sees her own, an agent those to it, and an owner its agents'. */
  async function maySee(
    bearer: Bearer | undefined,
    { person, to }: Pick<ConsentRecord, 'person' | 'to'>,
  ): Promise<boolean> {
    if (readsAll(bearer) || bearer?.person === person) return true;
    if (bearer?.kind === 'agent') return bearer.agentId === to;
    const owner = ownerOf(bearer);
    return owner !== undefined && (await log.records.get('agent', to))?.owner.id === owner;
  }

  /** A consent that its partner could never honour is refused before it is logged. */
  async function requireUsableAt(partner: string, agentId: string): Promise<void> {
    if (!federation.trust.get(partner)) throw peerNotFound(partner);
    const { share } = federation.trust.trusted(partner).peer;
    const agent = await log.records.get('agent', agentId);
    if (agent && !isShared(agent, share))
      throw new RegistryError(
        'invalid_request',
        `${partner} cannot see the agent ${agentId}, so it could not act there. It must not be private, and the peer's "share" must cover one of its capabilities.`,
        { field: 'to' },
      );
    if (!(await federation.offers(partner, 'consents')))
      throw new RegistryError(
        'peer_too_old',
        `${partner} runs an earlier release, at which no agent can act for a person. Ask its operator to upgrade.`,
        { org: partner },
      );
  }

  return {
    listPeople: ({ query }) => people.list(query),
    getPerson: ({ id, basis }) => people.get(id, basis),
    suspendPerson: (call) => stop('suspend', call),
    erasePerson: (call) => stop('erase', call),
    unsuspendPerson: ({ id, actor, body }) => people.change('unsuspend', id, actor, body.reason),

    addApp: ({ body, actor, idempotencyKey }) => apps.add(body, actor, idempotencyKey !== undefined),
    listApps: ({ query }) => apps.list(query),
    getApp: ({ id }) => apps.get(id),
    updateApp: ({ id, body, actor }) => apps.update(id, body, actor),
    async removeApp(call) {
      const app = await apps.remove(call.id, call.actor);
      return { ...app, ...(await confirmed(call, 'here', ['app', app.id], ['app.remove'])) };
    },

    async addConsent({ body: { at = org, ...asked }, caller, idempotencyKey }) {
      const to = atField('to', () => parseLocalId(asked.to, org));
      const person = requirePerson(caller);
      if (at !== org) await requireUsableAt(at, to);
      return consents.add(person, { ...asked, to, at, service: null }, idempotencyKey);
    },
    listConsents({ query, caller: { bearer } }) {
      // The index then finds her own, without passing everyone else's.
      const isOnlyPerson = !readsAll(bearer) && ownerOf(bearer) === undefined;
      const own =
        bearer?.kind === 'agent' ? { to: bearer.agentId } : isOnlyPerson && { person: bearer?.person };
      return consents.list({ ...own, ...withoutUndefined(query) }, (consent) => maySee(bearer, consent));
    },
    async getConsent({ id, basis, caller }) {
      const consent = await consents.get(id, basis);
      if (await maySee(caller.bearer, consent)) return consent;
      throw consentNotFound(id);
    },
    async revokeConsent(call) {
      const { bearer } = call.caller;
      const { person, at } = await consents.get(call.id);
      const isOwn = bearer?.person === person;
      if (!isOwn && !mayCall(bearer?.role, 'revokeConsent')) throw consentNotFound(call.id);
      const consent = await consents.revoke(call.id, isOwn ? person : call.actor);
      const reach = at === org ? 'here' : 'everywhere';
      return { ...consent, ...(await confirmed(call, reach, ['consent', call.id], CONSENT_ENDINGS)) };
    },
  } satisfies Partial<Handlers>;
};

function readsAll(bearer: Bearer | undefined): boolean {
  return RECORD_READERS.some((role) => role === bearer?.role);
}

function ownerOf(bearer: Bearer | undefined): string | undefined {
  if (bearer?.kind === 'owner') return readActor(bearer.name).id;
  return bearer?.role === 'owner' ? authorityOf(bearer)?.owner : undefined;
}
