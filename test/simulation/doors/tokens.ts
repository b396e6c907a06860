/** The doors that give access tokens and say what they are worth. The gates take them too. */
import type { Wanted } from '../access.js';
import type { Caller } from '../cast.js';
import { jwtOf } from '../globals.js';
import type { Host } from '../host.js';
import { AUDIENCE } from '../service.js';
import type { World } from '../world.js';
import { ask } from './ask.js';
import { callGates } from './gates.js';

const OAUTH = 'urn:ietf:params:oauth';

/** Mostly shows a token that the agent got earlier, so that the token outlives the rights that it was given for. */
export async function useToken(world: World, by: Host, caller: Caller, given?: Wanted) {
  const { dice, access } = world;
  const wanted = given ?? { capability: access.rightWithoutClaims(by, caller), method: 'GET' };
  const held = caller.agent.accessTokens;
  const fitting = held.findLast(
    ({ accessToken }) => accessToken.issuer === by && accessToken.scope === wanted.capability,
  );
  // Any token of its own may be another node's, or for something else.
  const earlier = dice.chance(0.1) ? dice.pick(held) : fitting;
  const fresh =
    earlier && dice.chance(0.7) ? undefined : await getToken(world, by, caller, wanted.capability);
  const bearer = fresh ?? earlier;
  if (bearer) showToken(world, by, bearer, wanted);
}

export function showToken(world: World, by: Host, bearer: Caller, wanted: Wanted) {
  world.attempt(() => introspect(world, by, bearer));
  callGates(world, by, bearer, wanted);
}

/** Resolves to the caller with its token, if it got one. A delegation or a consent is exchanged for it. */
export async function getToken(world: World, by: Host, caller: Caller, scope: string) {
  const { agent, key, delegation, consent } = caller;
  const exchanged = consent ?? delegation;
  const form = {
    grant_type: 'client_credentials',
    ...(exchanged && {
      grant_type: `${OAUTH}:grant-type:token-exchange`,
      subject_token: exchanged.token,
      subject_token_type: `${OAUTH}:token-type:jwt`,
    }),
    client_assertion_type: `${OAUTH}:client-assertion-type:jwt-bearer`,
    client_assertion: jwtOf(agent.name, key, by.anchor.url, by.now()),
    resource: AUDIENCE,
    scope,
  };
  let bearer: Caller | undefined;
  await ask(by, { path: '/oauth/token', form }, (reply, status) => {
    const holder = { ...caller, accessToken: { secret: reply.access_token, issuer: by, scope } };
    judgeScope(world, 'token endpoint', by, holder, status === 200 ? reply.scope : undefined);
    if (status !== 200) return;
    bearer = holder;
    (consent ?? agent).accessTokens.push(holder);
    if (delegation) world.ledger.count('delegation exchanged');
  });
  return bearer;
}

/** Resolves to whether the token is active. */
export async function introspect(world: World, by: Host, bearer: Caller) {
  let isActive = false;
  await ask(by, { path: '/oauth/introspect', form: { token: bearer.accessToken.secret } }, (reply) => {
    isActive = reply.active === true;
    judgeScope(world, 'introspection', by, bearer, isActive ? reply.scope : undefined);
  });
  return isActive;
}

/** `scope` is undefined for a refusal. It is empty if the right has a condition, and every condition asks for POST. */
function judgeScope({ judge, access }: World, door: string, by: Host, bearer: Caller, scope?: string) {
  const wanted = { capability: scope || bearer.accessToken.scope, method: scope ? undefined : 'POST' };
  judge[scope === undefined ? 'refused' : 'admitted']({
    door: bearer.consent ? `${door} for a person` : door,
    by,
    ...access.needs(by, bearer, wanted),
  });
}
