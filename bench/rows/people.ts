/** What acting for a person adds to a guarded call, and to a cut. Globex's agents call Acme's guard for Globex's people. */
import { RegistryClient } from '../../dist/client/index.js';
import { type DoomedCaller, medianCutMs } from '../rig/cuts.js';
import { each } from '../rig/each.js';
import { type GuardScene, RESULT, startGuard, startScene, tokenFor } from '../rig/guard-scene.js';
import { makeIssuer } from '../rig/issuer.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const capabilities = ['files:read_file'];

type SignIn = (login: string) => Promise<RegistryClient>;

const nameOf = (login: string): string => `${login}@globex.example`;

/** Everyone is in every group. Acme is told of them all, and its grant is for the last. */
async function admitPeople({ acme, globex }: GuardScene, groupCount: number): Promise<SignIn> {
  const issuer = await makeIssuer();
  const groups = Array.from({ length: groupCount }, (_, index) => `department-${100 + index}`);
  await globex.admin.issuers.add({ ...issuer.settings, rules: [], people: {} });
  await globex.admin.peers.update(acme.anchor.org, { share_groups: groups });
  await acme.admin.grants.add({ to: '*@globex.example', acting_for: `group:${groups.at(-1)}`, capabilities });
  return async (login) => {
    const claims = { sub: login, email: nameOf(login), groups, iat: Math.floor(Date.now() / 1000) };
    const client = new RegistryClient({ url: globex.anchor.url, token: await issuer.sign(claims) });
    check(Boolean((await client.whoami()).person), `${login} was not taken for a person.`);
    return client;
  };
}

export async function people(rig: Rig, { people: size, ms }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const { url } = await startGuard(rig, scene);
  const signIn = await admitPeople(scene, size.groups);
  // Each has an agent of her own, so that both sides have as many agents.
  const actingFor = async (login: string): Promise<DoomedCaller> => {
    const { consents } = await signIn(login);
    const consent = () => consents.add({ to: login, at: scene.acme.anchor.org, capabilities });
    return {
      token: await tokenFor(scene, login, url, consent),
      withdraw: () => scene.globex.admin.people.suspend(nameOf(login)),
    };
  };
  await each(size.count - size.callers, async (index) => void (await signIn(`idle-${index}`)));

  const port = Number(new URL(url).port);
  const rateOf = async (tokenAt: (index: number) => Promise<string>): Promise<() => Promise<number>> => {
    const of = { tokens: await each(size.callers, tokenAt), result: RESULT };
    // One call with each token, so that no round has a caller that the guard must ask about.
    await rig.rate({ port, workload: 'toolCall', of, inFlight: 4 });
    return () => rig.rate({ port, workload: 'toolCall', of, ms: ms / 2 });
  };
  const calls = await alternate(size.rounds, {
    person: await rateOf(async (index) => (await actingFor(`analyst-${index}`)).token),
    own: await rateOf((index) => tokenFor(scene, `planner-${index}`, url)),
  });
  const cuts = await alternate(size.rounds, {
    person: () => medianCutMs(scene, url, size.cuts, actingFor),
    own: () => medianCutMs(scene, url, size.cuts),
  });

  const among = `${size.count.toLocaleString('en')} people with ${size.groups} groups each`;
  return [
    compare([`Guarded \`tools/call\` for one of ${among}`, calls.person], ["an agent's own", calls.own], {
      atLeast: 0.95,
    }),
    compare(
      ["A person's suspension to her cut stream at a partner", cuts.person],
      ["an agent's revocation", cuts.own],
      { atMost: 1.2 },
      'ms',
    ),
  ];
}
