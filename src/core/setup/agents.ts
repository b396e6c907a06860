import { ownerIdOf } from '../agent/holdings.js';
import { type ApiCall, byKey, differences, invalid, isEmpty, newValues, type Planner } from './planner.js';

/** Agents describe themselves too, so a field that the file leaves out stays as it is. So does the status. */
export function planAgents(planner: Planner): void {
  const agents = byKey(planner.state.agents, ({ agent_id }) => agent_id);

  planner.each(planner.setup.agents, ({ key, entry: { agent_id: id, owner, ...wanted } }) => {
    const present = agents.get(id);
    if (!present)
      throw invalid(
        'agent_id',
        `There is no agent ${id}. Registering takes its private key, so do that first.`,
      );
    if (present.status === 'revoked')
      return planner.leave('agent', key, 'It is revoked. Take it out of the file.');
    const fields = differences(present, { owner: owner && ownerIdOf(owner), ...wanted });
    if (isEmpty(fields)) return;

    const { owner: moves, capabilities, ...description } = newValues(fields);
    const calls: ApiCall[] = [];
    if (capabilities) calls.push({ operation: 'setCapabilities', body: { capabilities } });
    if (!isEmpty(description)) calls.push({ operation: 'update', body: description });
    if (moves) calls.push({ operation: 'transfer', body: { owner } });
    planner.step(
      'agents',
      { kind: 'agent', key, action: 'change', fields },
      calls.map((call, at) => ({ ...call, id, query: { if_revision: present.revision + at } })),
    );
  });
}
