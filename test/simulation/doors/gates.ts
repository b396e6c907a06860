/** The doors that let an agent's call through to a service. */
import type { Wanted } from '../access.js';
import type { Agent, Caller } from '../cast.js';
import { jwtOf } from '../globals.js';
import type { Host } from '../host.js';
import { AUDIENCE, type Service } from '../service.js';
import type { Reply } from '../sockets.js';
import type { World } from '../world.js';
import { ask } from './ask.js';

/** Every agent claims it, and every delegation lends it. */
const USUAL: Wanted = { capability: 'deploy', method: 'GET' };

/** What a service's door may answer a well-formed call with, beside 200. */
const REFUSALS = [401, 403, 503];

export function headersOf({ agent, key, delegation, accessToken }: Caller, now: number) {
  if (accessToken) return { authorization: `Bearer ${accessToken.secret}` };
  return {
    authorization: `Bearer ${jwtOf(agent.name, key, AUDIENCE, now)}`,
    ...(delegation && { 'agent-delegation': delegation.token }),
  };
}

/** Calls at a node's own gate, and at each of its services. */
export function callGates(world: World, by: Host, caller: Caller, wanted?: Wanted) {
  world.attempt(() => check(world, by, caller, wanted));
  for (const service of world.services.filter(({ node }) => node === by))
    world.attempt(() => callService(world, service, caller, wanted));
}

export function checkCall(world: World, by: Host, agent: Agent) {
  const wanted = world.dice.pick([USUAL, { ...USUAL, capability: undefined }]);
  return check(world, by, world.cast.callerOf(agent), wanted);
}

/** Resolves to whether the node said yes. */
export async function check({ judge, access }: World, by: Host, caller: Caller, wanted = USUAL) {
  const { capability, method } = wanted;
  const query = new URLSearchParams({ audience: AUDIENCE, method, ...(capability && { capability }) });
  const question = { path: `/v1/gateway/check?${query}`, headers: headersOf(caller, by.now()) };
  let isAdmitted = false;
  await ask(by, question, (_reply, status) => {
    isAdmitted = status === 200;
    judge[isAdmitted ? 'admitted' : 'refused']({
      door: doorWith('gateway check', caller),
      by,
      ...access.needs(by, caller, wanted),
    });
  });
  return isAdmitted;
}

/** Resolves to whether the call got past the door. One that does stays open for `lastsMs`. */
export async function callService(
  world: World,
  service: Service,
  caller: Caller,
  { capability, method } = usualAt(world, service, caller),
  lastsMs = world.dice.chance(0.2) ? world.dice.between(1000, 8000) : 0,
) {
  const { judge, ledger, access, openCalls } = world;
  await new Promise<void>((resolve) => service.whenAwake(resolve));
  const { node: by, questions } = service;
  const wanted = { capability: service.namesCapability ? capability : undefined, method };
  const answerOf = (door: string) => ({
    door,
    by,
    ...access.needs(by, caller, wanted, service.door !== 'guard'),
    leaseMs: by.longestLeaseMs,
  });
  const door = doorFor(service, caller);
  const earlier = questions.length;
  return new Promise<boolean>((resolve) => {
    let isAdmitted = false;
    const onAdmitted = (reply: Reply) => {
      isAdmitted = true;
      const asked = questions.slice(earlier).find((question) => isAbout(question, caller));
      ledger.count(`${service.door} ${asked ? 'asked' : 'remembered'}`);
      judge.admitted({ ...answerOf(door), askedAt: asked?.at });
      const needs = () => answerOf(`open call at ${service.door}${caller.consent ? ' for a person' : ''}`);
      if (lastsMs > 0) world.attempt(() => openCalls.stream({ service, needs, connection, reply }, lastsMs));
      else reply.end();
      resolve(true);
    };
    const onStatus = (status: number) => {
      // A call that is cut before its reply begins gets 502, and is judged as an open call.
      if (status === 200 || (status === 502 && isAdmitted)) return;
      if (REFUSALS.includes(status)) judge.refused(answerOf(door));
      else ledger.violate('internal', `${service.name} answered ${status}`);
      resolve(false);
    };
    const request = { method, path: `/${capability}`, headers: headersOf(caller, service.now()) };
    const connection = service.call(request, onAdmitted, onStatus);
  });
}

function usualAt({ access }: World, { door, node }: Service, caller: Caller): Wanted {
  return door === 'guard' ? { ...USUAL, capability: access.rightWithoutClaims(node, caller) } : USUAL;
}

function doorFor({ door }: Service, caller: Caller) {
  const isConstrained = door === 'requireAgent' && caller.delegation?.isConstrained;
  return isConstrained ? `${door} with a constraint` : doorWith(door, caller);
}

function doorWith(door: string, { consent, accessToken }: Caller) {
  if (consent) return `${door} for a person`;
  return accessToken ? `${door} with a token` : door;
}

export function isAbout(question: Service['questions'][number], caller: Caller) {
  const { agent, delegation, consent, accessToken } = caller;
  return (
    question.name === agent.name &&
    question.under === (consent ?? delegation)?.[accessToken ? 'name' : 'token']
  );
}
