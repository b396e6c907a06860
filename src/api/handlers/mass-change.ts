/** Makes one change to many agents. Their writes share commits, and one agent's refusal stops no other. */
import { mayTake } from '../../core/agent/actors.js';
import { endsSooner, standsAlready } from '../../core/agent/many.js';
import type { AgentOutcome } from '../../core/api/replies.js';
import { fullName } from '../../core/delegation/token.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { type AgentName, parseAgentName } from '../../core/names/names.js';
import { Pacer } from '../../store/pacer.js';
import { requireRole } from '../authorise.js';
import type { Handlers, OperationCall, Services } from '../call.js';
import { requireNoRevocation } from './local-suspension.js';

type MassCall = OperationCall<'changeAgents'>;
type Success = 'changed' | 'unchanged';

export const massChangeHandlers = ({ registry, federation, delegation }: Services) => {
  const { agents, observer, context } = registry;
  const { suspensions } = federation;

  async function changeOwn(agentId: string, { body, sent, caller }: MassCall): Promise<Success> {
    const { action: _action, agent_ids: _ids, ...fields } = sent;
    // A transfer to the present owner would be logged, and would end the agent's tie to the workload that enrolled it.
    const before = body.action === 'transfer' && (await observer.current(agentId));
    if (before && standsAlready(body, { ...before, owner: before.owner.id })) return 'unchanged';
    try {
      await agents.change({ action: body.action, agentId, body: fields, bearer: caller.bearer });
      return 'changed';
    } catch (error) {
      const agent = hasCode(error, 'invalid_transition') && (await observer.current(agentId));
      if (agent && standsAlready(body, { ...agent, owner: agent.owner.id })) return 'unchanged';
      const until = agent && body.action === 'suspend' && agent.suspension?.until;
      throw until ? endsSooner(agentId, until) : error;
    }
  }

  async function changeForeign(name: AgentName, { body, caller, actor }: MassCall): Promise<Success> {
    const id = fullName(name);
    if (body.action === 'revoke' || body.action === 'transfer')
      throw new RegistryError(
        'forbidden',
        `Only ${name.org} can ${body.action} ${id}. You can suspend it here.`,
      );
    requireRole(caller, (role) => mayTake(role, `here.${body.action}`));
    if (body.action === 'suspend') requireNoRevocation(body, name);
    const { reason, initiated_by } = body;
    try {
      await (body.action === 'suspend'
        ? suspensions.suspend(id, { until: body.until, reason, initiated_by }, actor, false)
        : suspensions.unsuspend(id, { reason, initiated_by }, actor));
      return 'changed';
    } catch (error) {
      const suspension = suspensions.of(id);
      const here = { status: suspension ? 'suspended' : 'active', owner: '', suspension } as const;
      if (hasCode(error, 'invalid_transition') && standsAlready(body, here)) return 'unchanged';
      throw error;
    }
  }

  async function outcomeOf(agent_id: string, name: AgentName, call: MassCall): Promise<AgentOutcome> {
    try {
      const outcome = await (name.org === context.org ? changeOwn(name.id, call) : changeForeign(name, call));
      return { agent_id, outcome };
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      return { agent_id, outcome: 'failed', code: error.code, detail: error.message };
    }
  }

  return {
    async changeAgents(call) {
      // A malformed ID fails the request, before anything has changed.
      const named = call.body.agent_ids.map((id) => [id, parseAgentName(id, context.org)] as const);
      const outcomes = await new Pacer().startAll(named, ([id, name]) => outcomeOf(id, name, call));
      // Tasks move only now, so that none goes to an agent that the same request revokes.
      if (call.body.action === 'revoke')
        await new Pacer().startAll(
          named.filter((_, at) => outcomes[at]?.outcome === 'changed'),
          ([, { id }]) => delegation.taskMover.moveTasks(id),
        );
      return { outcomes };
    },
  } satisfies Partial<Handlers>;
};
