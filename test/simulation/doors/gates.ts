/** The doors that let an agent's call through to a service. */
import type { Wanted } from '../access.js';
import type { Agent, Caller } from '../cast.js';
import { jwtOf } from '../globals.js';
import type { Host } from '../host.js';
import { AUDIENCE, type Service } from '../service.js';
import type { World } from '../world.js';
import { ask } from './ask.js';

/** Every agent claims it, and every delegation lends it. */
const USUAL: Wanted = { capability: 'deploy', method: 'GET' };

function headersOf({ agent, key, delegation }: Caller, now: number) {
  return {
    authorization: `Bearer ${jwtOf(agent.name, key, AUDIENCE, now)}`,
    ...(delegation && { 'agent-delegation': delegation.token }),
  };
}

/** Calls at a node's own gate, and at each of its guards. */
export function callGates(world: World, by: Host, caller: Caller, wanted = USUAL) {
  world.attempt(() => check(world, by, caller, wanted));
  for (const service of world.services.filter(({ node }) => node === by))
    world.attempt(() => callService(world, service, caller, wanted));
}

export function checkCall(world: World, by: Host, agent: Agent) {
  const wanted = world.dice.pick([USUAL, { ...USUAL, capability: undefined }]);
  return check(world, by, world.cast.callerOf(agent), wanted);
}

/** Resolves to whether the node said yes. */
export async function check({ judge, access }: World, by: Host, caller: Caller, wanted: Wanted) {
  const { capability, method } = wanted;
  const query = new URLSearchParams({ audience: AUDIENCE, method, ...(capability && { capability }) });
  const question = { path: `/v1/gateway/check?${query}`, headers: headersOf(caller, by.now()) };
  let isAdmitted = false;
  await ask(by, question, (_reply, status) => {
    isAdmitted = status === 200;
    judge[isAdmitted ? 'admitted' : 'refused']({
      door: 'gateway check',
      by,
      ...access.needs(by, caller, wanted),
    });
  });
  return isAdmitted;
}

/** Resolves to whether the handler ran. */
export async function callService(
  { judge, ledger, access }: World,
  service: Service,
  caller: Caller,
  { capability, method } = USUAL,
) {
  await new Promise<void>((resolve) => service.whenAwake(resolve));
  const { node: by, questions, guard } = service;
  const door = caller.delegation?.isConstrained ? 'guard with a constraint' : 'guard';
  const wanted = { capability: service.namesCapability ? capability : undefined, method };
  const answer = () => ({ door, by, ...access.needs(by, caller, wanted), leaseMs: by.longestLeaseMs });
  const earlier = questions.length;
  let isAdmitted = false;
  const handler = (error?: unknown) => {
    if (error) throw error;
    const asked = questions
      .slice(earlier)
      .find(({ name, token }) => name === caller.agent.name && token === caller.delegation?.token);
    ledger.count(asked ? 'guard asked' : 'guard remembered');
    judge.admitted({ ...answer(), askedAt: asked?.at });
    isAdmitted = true;
  };
  const response = { writeHead: () => judge.refused(answer()), end() {} };
  await guard(
    { method, url: `/${capability}`, headers: headersOf(caller, service.now()) },
    response,
    handler,
  );
  return isAdmitted;
}
