/** The doors that say whether a message or a delegation is valid. */
import { signMessage } from '../../../src/client/index.js';
import { type Agent, rightsOf } from '../cast.js';
import type { Host } from '../host.js';
import type { World } from '../world.js';
import { ask } from './ask.js';

export function verifyMessage({ judge, cast }: World, by: Host, agent: Agent) {
  const { key } = cast.callerOf(agent);
  const body = signMessage(agent.name, key, 'hello', by.now());
  return ask(by, { path: '/v1/identity/verify', body }, ({ valid }) =>
    judge[valid ? 'admitted' : 'refused']({ door: 'message', by, rights: rightsOf(agent, key) }),
  );
}

export function verifyDelegation({ judge }: World, by: Host, agent: Agent) {
  const delegation = agent.delegations.at(-1);
  if (!delegation) return;
  return ask(by, { path: '/v1/delegation/verify', body: { token: delegation.token } }, ({ valid }) =>
    judge[valid ? 'admitted' : 'refused']({ door: 'delegation', by, rights: delegation.rights }),
  );
}
