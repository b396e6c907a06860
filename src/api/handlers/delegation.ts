import type { Delegation } from '../../core/api/replies.js';
import { delegationView } from '../../core/delegation/record.js';
import type { Verb } from '../../core/delegation/requests.js';
import type { Entry } from '../../core/log/entry.js';
import { parseAgentName, parseLocalId } from '../../core/names/names.js';
import type { Handlers, OperationCall, Services } from '../call.js';
import { confirm } from './confirmation.js';

export const delegationHandlers = ({ registry, federation, delegation, hidesPrivate }: Services) => {
  const { org, log, writes, clock } = registry.context;
  const { delegations, verifier, records } = delegation;
  const view = (record: Parameters<typeof delegationView>[0]): Delegation =>
    delegationView(record, org, clock.now());
  const act =
    (verb: Verb) =>
    async ({
      body,
      sent,
      caller,
      basis,
    }: Omit<OperationCall<'acceptDelegation'>, 'query'>): Promise<Delegation> =>
      view(await delegations.act(verb, body, sent, caller.bearer, basis.trace));

  return {
    issueDelegation: async ({ body, sent, basis }) =>
      view(await delegations.issue(body, sent, { trace: basis.trace, hidesPrivate })),
    acceptDelegation: act('accept'),
    rejectDelegation: act('reject'),
    completeDelegation: act('complete'),
    async revokeDelegation(call) {
      const revoked = await act('revoke')(call);
      if (!call.query.confirm) return revoked;
      const entry = (): Promise<Entry | undefined> =>
        federation.receipts.entryOf(
          'delegation',
          revoked.token_id,
          ({ registry_action }) => registry_action === 'delegation.revoke',
        );
      return {
        ...revoked,
        ...(await confirm(federation, { size: log.size, reach: 'everywhere', entry }, call)),
      };
    },
    verifyDelegation({ body: { token, subject_id, ...wanted }, basis }) {
      const subject = subject_id === undefined ? undefined : parseAgentName(subject_id, org);
      return verifier.verify(token, { ...wanted, subject }, basis);
    },
    async listDelegations({ query, basis }) {
      const page = await records.list(query, basis);
      return query.check ? { ...page, delegations: await verifier.markVoid(page.delegations) } : page;
    },
    async getDelegation({ id, query, basis }) {
      const { size } = log;
      basis.restOn(() => !writes.since(size, 'delegation', id));
      const found = view(await records.get(id));
      const [checked = found] = query.check ? await verifier.markVoid([found]) : [];
      return checked;
    },
    async countTasks({ id }) {
      const agentId = parseLocalId(id, org);
      await registry.agents.requireKnown(agentId);
      return delegation.taskMover.count(agentId);
    },
  } satisfies Partial<Handlers>;
};
