import { Basis } from '../../core/access/basis.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import { isIntervention } from '../../core/agent/own-changes.js';
import type { AgentAction } from '../../core/agent/requests.js';
import { signingInput } from '../../core/agent/signing-input.js';
import { identityOf } from '../../core/agent/view.js';
import type { Changed } from '../../core/api/replies.js';
import { inputOf } from '../../core/delegation/token.js';
import type { Entry } from '../../core/log/entry.js';
import { parseAgentName, parseLocalId } from '../../core/names/names.js';
import type { Agent } from '../../core/records.js';
import { partyOf } from '../../delegation/signers.js';
import { type ApiCaller, requireReader } from '../authorise.js';
import type { Handlers, OperationCall, Services } from '../call.js';
import { confirm } from './confirmation.js';
import { suspendForeign, unsuspendForeign } from './local-suspension.js';
import { lookUpAll } from './many.js';

type ChangeCall = Omit<OperationCall<'revoke'>, 'query' | 'body'> & {
  query?: OperationCall<'revoke'>['query'] & OperationCall<'update'>['query'];
};

/** What the spec's replies add to the agent itself. */
const EXTRAS: Partial<Record<AgentAction, (agent: Agent) => Partial<Changed>>> = {
  rotate: ({ rotation }) => ({
    old_key_expires: rotation?.expires_at,
    notice: rotation?.new_key_seen
      ? 'The new key has signed, so the agent becomes active when the old key expires.'
      : 'Sign something with the new key, such as a heartbeat, before the old key expires. Otherwise the agent is revoked.',
  }),
  suspend: ({ status_changed_at }) => ({ suspended_at: status_changed_at }),
  revoke: ({ status_changed_at }) => ({ revoked_at: status_changed_at }),
};

export const agentHandlers = (services: Services) => {
  const { registry, federation, delegation } = services;
  const { agents, approvals, heartbeats, context } = registry;
  const { directory } = federation;

  const change =
    (action: AgentAction) =>
    async (call: ChangeCall): Promise<Changed> => {
      const { id, sent, caller, query, onProgress } = call;
      const agentId = parseLocalId(id, context.org);
      const request = { action, agentId, body: sent, bearer: caller.bearer, revision: query?.revision };
      const { agent, approval, size, entry } = await (query?.confirm
        ? agents.ensure(request)
        : agents.change(request, {
            ifRevision: query?.if_revision,
            isRepeatable: call.idempotencyKey !== undefined,
          }));
      const waiting = approval && {
        approval_id: approval.approval_id,
        notice: "Nothing is granted until the agent's owner or an admin approves.",
      };
      // The metadata as it was written, without what a view takes from the card.
      const { metadata } = agent;
      const committed = { ...(await agents.view(agent)), metadata, ...EXTRAS[action]?.(agent), ...waiting };
      if (query?.confirm) onProgress({ committed });
      // A deadline can revoke an agent too.
      const isCause = ({ registry_action, previous_status, new_status }: Entry): boolean =>
        action === 'revoke' ? previous_status !== new_status : registry_action === action;
      const findEntry = async (): Promise<Entry | undefined> =>
        entry ?? federation.receipts.entryOf('agent', agentId, isCause);
      const [confirmed] = await Promise.all([
        query?.confirm
          ? confirm(federation, { size, reach: 'everywhere', entry: findEntry }, call)
          : undefined,
        action === 'revoke' && delegation.taskMover.moveTasks(agentId),
      ]);
      // The revocation stands even if the store cannot count.
      const tasks =
        action === 'revoke' ? await delegation.taskMover.count(agentId).catch(() => undefined) : undefined;
      return { ...committed, ...tasks, ...confirmed };
    };

  /** To a workload, any agent that it did not enrol looks missing. */
  async function enrolled(text: string, { bearer }: ApiCaller, basis: Basis): Promise<Agent> {
    const { id, org } = parseAgentName(text, context.org);
    if (org !== context.org) throw agentNotFound(`${id}@${org}`);
    const agent = await agents.get(id, basis);
    if (agent.enrolled_by !== bearer?.name) throw agentNotFound(id);
    return agent;
  }

  return {
    register: (call) => change('register')({ ...call, id: call.body.agent_id }),
    update: change('update'),
    setCapabilities: change('capabilities'),
    transfer: change('transfer'),
    bindHardware: change('hardware.bind'),
    rotate: change('rotate'),
    completeRotation: change('rotate.complete'),
    recover: change('recover'),
    suspend(call) {
      const name = parseAgentName(call.id, context.org);
      return name.org === context.org ? change('suspend')(call) : suspendForeign(services, name, call);
    },
    unsuspend(call) {
      const name = parseAgentName(call.id, context.org);
      return name.org === context.org ? change('unsuspend')(call) : unsuspendForeign(services, name, call);
    },
    revoke: change('revoke'),
    heartbeat: ({ id, body, sent }) =>
      heartbeats.receive(parseLocalId(id, context.org), body.timestamp, sent),

    async challenge({ body: { action, agent_id, body = {} }, caller }) {
      const { org, log } = context;
      if (action.startsWith('delegation.')) {
        const signer = await partyOf(agent_id, false, org, log.records);
        return { signing_input: inputOf(org, action, signer, body), org, revision: 0 };
      }
      const agentId = parseLocalId(agent_id, org);
      // Any other revision is part of the record, so it takes the right to read.
      const isFixed = action === 'register' || action === 'heartbeat';
      const isOwn = caller.bearer?.kind === 'agent' && caller.bearer.agentId === agentId;
      if (!isFixed && caller.bearer?.role === 'registrar') await enrolled(agentId, caller, new Basis());
      else if (!isFixed && !isOwn) requireReader(caller);
      // The challenge is not checked again, so that an agent which keeps changing cannot keep its owner from getting one.
      const revision = isFixed ? 0 : (await agents.get(agentId, new Basis())).revision;
      const signing_input = signingInput({ org, action, agentId, revision }, body);
      return { signing_input, org, revision, ...(isIntervention(action) && { name_revision: true }) };
    },

    getAgent: ({ id, caller, basis }) =>
      caller.bearer?.role === 'registrar'
        ? enrolled(id, caller, basis).then((agent) => agents.view(agent))
        : (directory.peek(id) ?? directory.get(id, basis)),
    getAgents: ({ body, basis }) => lookUpAll(body.agent_ids, (id) => directory.get(id, basis)),
    getEntry: ({ id, basis }) => directory.entry(id, basis),
    searchAgents: ({ query, basis, signal }) => directory.search(query, basis, signal),
    listAgents: async ({ query, basis, signal }) =>
      (await directory.listAsJson(query, basis)) ?? directory.list(query, basis, signal),
    verifyMessage: ({ body, basis }) => directory.verify(body, basis),
    getIdentity: async ({ id, basis }) => identityOf(await directory.get(id, basis)),

    listApprovals: ({ query }) => approvals.list(query),
    getApproval: ({ id }) => approvals.get(id),
    approve: ({ id, sent, caller }) => approvals.decide('approve', id, sent, caller.bearer),
    deny: ({ id, sent, caller }) => approvals.decide('deny', id, sent, caller.bearer),
  } satisfies Partial<Handlers>;
};
