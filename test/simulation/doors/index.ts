import type { Agent } from '../cast.js';
import type { Host } from '../host.js';
import type { World } from '../world.js';
import { callGates, callService, checkCall } from './gates.js';
import { list, lookUp, searchArd } from './reads.js';
import { useToken } from './tokens.js';
import { verifyDelegation, verifyMessage } from './verdicts.js';

/** A node's doors that answer about one agent, beside the lookup. Each judges its own answer. */
const ABOUT_ONE = [verifyMessage, verifyDelegation, checkCall];

export function askOneDoor(world: World, agent: Agent) {
  const { dice, hosts } = world;
  return dice.pick(ABOUT_ONE)(world, dice.pick(hosts), agent);
}

export function search(world: World) {
  const { dice, hosts } = world;
  return dice.pick([list, searchArd])(world, dice.pick(hosts));
}

/** One node is asked about the agent: a lookup, its gates with a JWT and with a token, and one other door. */
export function askAt(world: World, by: Host, agent: Agent) {
  const { dice, cast } = world;
  world.attempt(() => lookUp(world, by, agent));
  callGates(world, by, cast.callerOf(agent, agent.key));
  world.attempt(() => useToken(world, by, cast.callerOf(agent, agent.key)));
  world.attempt(() => dice.pick([verifyMessage, verifyDelegation, list, searchArd])(world, by, agent));
}

/** Every node and every service is asked about the agent, with a token too, and one other door at some node. */
export function askEverywhere(world: World, agent: Agent) {
  const { hosts, services, cast } = world;
  for (const host of hosts) world.attempt(() => lookUp(world, host, agent));
  for (const service of services) world.attempt(() => callService(world, service, cast.callerOf(agent)));
  world.attempt(() => useToken(world, world.guard.node, cast.callerOf(agent)));
  world.attempt(() => askOneDoor(world, agent));
}
