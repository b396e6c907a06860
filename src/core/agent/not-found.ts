/** Apart from the rules for agents, so that the client package need not carry them and their dependencies. */
import { RegistryError } from '../errors.js';

export function agentNotFound(name: string): RegistryError {
  return new RegistryError('agent_not_found', `There is no agent ${name}. Check the ID, or list the agents.`);
}
