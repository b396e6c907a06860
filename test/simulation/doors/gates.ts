/** The doors that let an agent's call through to a service. */
import type { Agent, Caller } from '../cast.js';
import { jwtOf } from '../globals.js';
import type { Host } from '../host.js';
import { AUDIENCE, type Service } from '../service.js';
import type { World } from '../world.js';
import { ask } from './ask.js';

function headersOf({ agent, key, delegation }: Caller, now: number) {
  return {
    authorization: `Bearer ${jwtOf(agent.name, key, AUDIENCE, now)}`,
    ...(delegation && { 'agent-delegation': delegation.token }),
  };
}

export function checkCall({ judge, cast }: World, by: Host, agent: Agent) {
  const caller = cast.callerOf(agent);
  const question = { path: `/v1/gateway/check?audience=${AUDIENCE}`, headers: headersOf(caller, by.now()) };
  return ask(by, question, (_reply, status) =>
    judge[status === 200 ? 'admitted' : 'refused']({ door: 'gateway check', by, rights: caller.rights }),
  );
}

/** Resolves to whether the handler ran. */
export async function callService({ judge, ledger }: World, service: Service, caller: Caller) {
  await new Promise<void>((resolve) => service.whenAwake(resolve));
  const { node: by, questions, guard } = service;
  const door = caller.delegation?.isConstrained ? 'guard with a constraint' : 'guard';
  const answer = { door, by, rights: caller.rights, leaseMs: by.longestLeaseMs };
  const earlier = questions.length;
  let isAdmitted = false;
  const handler = (error?: unknown) => {
    if (error) throw error;
    const asked = questions
      .slice(earlier)
      .find(({ name, token }) => name === caller.agent.name && token === caller.delegation?.token);
    ledger.count(asked ? 'guard asked' : 'guard remembered');
    judge.admitted({ ...answer, askedAt: asked?.at });
    isAdmitted = true;
  };
  const response = { writeHead: () => judge.refused(answer), end() {} };
  await guard({ headers: headersOf(caller, service.now()) }, response, handler);
  return isAdmitted;
}
