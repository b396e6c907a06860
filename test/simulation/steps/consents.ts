/** People let agents act for them, and each thing that such a call rests on is taken away. */
import type { Grant } from '../access.js';
import { type Caller, rightsOf } from '../cast.js';
import type { Host } from '../host.js';
import { type Consent, GROUPS, type Person } from '../people.js';
import type { World } from '../world.js';
import { inTurn, shareGroups, signIn } from './sign-ins.js';
import { withdraw } from './withdraw.js';

/** A consent, and a grant under which it is used. The grant gives a tool of its own, named as it is. */
export interface Assignment {
  consent: Consent;
  grant: Grant;
  grantId: string;
}

export function callerUnder(consent: Consent): Caller {
  const { agent, person } = consent;
  return {
    agent,
    key: agent.key,
    delegation: undefined,
    consent,
    rights: [consent, person, ...rightsOf(agent)],
  };
}

/** The consent also names what the agent holds in its own right. Unless `coversTool`, it names nothing more. */
export async function assign(
  world: World,
  person: Person,
  at: Host,
  actingFor: string,
  { agent = undefined as Consent['agent'] | undefined, coversTool = true } = {},
): Promise<Assignment> {
  const { access, cast, dice, ledger } = world;
  const { home } = person;
  agent ??= await cast.register(home);
  const name = `tool-${access.grants.length}`;
  const to = home === at ? agent.id : dice.pick([agent.id, '*']);
  const terms = { capabilities: [name], holding: undefined, method: undefined, actingFor };
  const grant: Grant = { home: at, name, org: home.org, to, ...terms, isCertain: false };
  access.grants.push(grant);
  const wanted = { to: `${to}@${home.org}`, capabilities: [name], acting_for: actingFor };
  const { grant_id: grantId } = await at.admin.grants.add(wanted);
  grant.isCertain = true;

  const ownRight = access.rightWithoutClaims(at, cast.callerOf(agent, agent.key, false));
  const capabilities = coversTool ? [ownRight, name] : [ownRight];
  return inTurn(world, person, async () => {
    const { consents } = home.client({ token: person.jwts.at(-1).token });
    const { consent_id, token } = await consents.add({ to: agent.id, capabilities, at: at.org });
    const consent = {
      home,
      name: consent_id,
      token,
      person,
      agent,
      at,
      capabilities,
      accessTokens: [],
      isCertain: true,
    };
    person.consents.push(consent);
    ledger.count(at === home ? 'consent at home' : 'consent at a partner');
    return { consent, grant, grantId };
  });
}

/** `ask` has the doors asked about the assignment. */
type Ending = (
  world: World,
  assignment: Assignment,
  how: { confirm: boolean; ask(): void },
) => Promise<unknown>;

/** By the name that the judge gives each. The last two end only a grant that is for `group:finance`. */
export const ENDINGS: Record<string, Ending> = {
  'revoke consent'(world, { consent }, how) {
    const { home, agent, name } = consent;
    consent.isCertain = false;
    return withdraw(world, {
      ...{ home, agent, ...how },
      send: ({ confirm }) => home.admin.consents.revoke(name, { confirm }),
      onCommit: () => world.judge.withdrawn(consent, 'revoke consent'),
    });
  },
  'suspend person': (world, { consent: { person, agent } }, how) =>
    inTurn(world, person, () => {
      const { home, name, consents } = person;
      person.isSuspended = true;
      for (const consent of consents) consent.isCertain = false;
      return withdraw(world, {
        ...{ home, agent, ...how },
        send: ({ confirm }) => home.admin.people.suspend(name, { confirm }),
        onCommit: () => world.judge.withdrawnTogether(consents, 'suspend person'),
      });
    }),
  remove(world, { consent: { agent }, grant, grantId }, how) {
    grant.isCertain = false;
    return withdraw(world, {
      ...{ home: grant.home, agent, ...how },
      send: ({ confirm }) => grant.home.admin.grants.remove(grantId, { confirm }),
      onCommit: () => world.judge.withdrawn(grant, 'remove'),
    });
  },
  async 'leave group'(world, { consent: { person } }, { ask }) {
    await signIn(world, person, GROUPS.slice(1));
    world.time.after(person.home.longestLeaseMs * 1.01, ask);
  },
  async 'stop sharing'(world, { consent: { home, at } }, { ask }) {
    if (home === at) return;
    await shareGroups(world, home, at, ['sales']);
    world.time.after(home.longestLeaseMs * 1.01, ask);
  },
};

/** None of her consents may come back. */
export function unsuspend(world: World, person: Person) {
  return inTurn(world, person, async () => {
    await person.home.admin.people.unsuspend(person.name);
    person.isSuspended = false;
    world.ledger.count('person unsuspended');
  });
}
