/** How soon partners that have an agent in their caches refuse it. */
import { type Changed, RegistryClient } from '../../dist/client/index.js';
import { alternate, check, compare, type Figure, median, quantile, until } from '../rig/measure.js';
import { fullNode, pair } from '../rig/nodes.js';
import type { Crowd } from '../rig/partners.js';
import { Member, ORG } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

/** Only the feed can change a cached answer, so a miss would measure something else. */
async function canActByCache(partner: RegistryClient, { id, publicKey }: Member): Promise<boolean> {
  const name = `${id}@${ORG}`;
  const { agent_id, public_key, status, can_act, resolved } = await partner.get(name);
  check(agent_id === name && public_key === publicKey, `The answer is not about ${name}.`);
  check(status === (can_act ? 'active' : 'revoked'), `${name} is ${status}.`);
  check(resolved?.cache === 'hit', `${name} was not in the cache.`);
  return can_act;
}

async function cache(partner: RegistryClient, member: Member): Promise<void> {
  check(
    (await partner.get(`${member.id}@${ORG}`)).can_act,
    `${member.id} was refused before it was revoked.`,
  );
}

/** Without `confirm`: the partner is asked in a loop until it refuses. */
export async function revocation(rig: Rig, { agents, revocations }: Sizes): Promise<Figure[]> {
  const home = await fullNode(rig, agents);
  const partner = await rig.serve(rig.scratch(), { org: 'globex.example' });
  await pair(home, partner);
  const [lookups, refusals]: [number[], number[]] = [[], []];
  for (let index = 0; index < revocations * 1.1; index++) {
    const member = new Member(index);
    await cache(partner.admin, member);
    const asked = performance.now();
    check(await canActByCache(partner.admin, member), `${member.id} was refused before it was revoked.`);
    lookups.push(performance.now() - asked);
    check((await home.admin.revoke(member.id)).status === 'revoked', `${member.id} was not revoked.`);
    const replied = performance.now();
    await until(`the refusal of ${member.id}`, async () => !(await canActByCache(partner.admin, member)), 0);
    refusals.push(performance.now() - replied);
  }
  const figure = (name: string, share: number, atMost: number): Figure => ({
    work: `From a revoke's reply to the partner's refusal, ${name}`,
    value: quantile(refusals.slice(-revocations), share),
    unit: 'ms',
    baseline: { name: 'a cached lookup', value: quantile(lookups.slice(-revocations), share) },
    target: { atMost },
  });
  return [figure('median', 0.5, 20), figure('p99', 0.99, 50)];
}

/** The partners share one process, so a thousand questions at once would run into their deadlines. */
async function inGroups<T>(
  partners: RegistryClient[],
  ask: (partner: RegistryClient) => Promise<T>,
): Promise<T[]> {
  const answers: T[] = [];
  for (let from = 0; from < partners.length; from += 100)
    answers.push(...(await Promise.all(partners.slice(from, from + 100).map(ask))));
  return answers;
}

/** Resolves to a function that gives the median time of a round of confirmed revocations. */
async function followedBy(
  rig: Rig,
  count: number,
  sizes: Sizes,
): Promise<(receipt: boolean) => Promise<number>> {
  const home = await fullNode(rig, sizes.agents);
  const crowd: Crowd = { folder: rig.scratch(), count, adminToken: crypto.randomUUID() };
  const anchors = await rig.fork('rig/partners')<Served['anchor'][]>(crowd);
  const partners = anchors.map(({ url }) => new RegistryClient({ url, token: crowd.adminToken }));
  const unpaired = anchors.entries();
  const pairEach = async (): Promise<void> => {
    for (const [at, anchor] of unpaired) await pair(home, { anchor, admin: partners[at] as RegistryClient });
  };
  await Promise.all(Array.from({ length: 8 }, pairEach));

  const confirm = async (member: Member, receipt: boolean): Promise<number> => {
    await inGroups(partners, (partner) => cache(partner, member));
    const url = `${home.anchor.url}/v1/registry/${member.id}/revoke?confirm=true&receipt=${receipt}`;
    const request = { method: 'POST', body: '{}', headers: { authorization: `Bearer ${home.token}` } };
    const sent = performance.now();
    const reply = (await (await fetch(url, request)).json()) as Changed;
    const ms = performance.now() - sent;
    const signed = reply.receipt?.partners.filter((partner) => partner.signed).length;
    check(signed === (receipt ? count : undefined), `The receipt has ${signed} of ${count} signatures.`);
    const acknowledged = reply.partners?.filter(({ state }) => state === 'acknowledged');
    check(acknowledged?.length === count, `Only ${acknowledged?.length} of ${count} partners acknowledged.`);
    const answers = await inGroups(partners, (partner) => canActByCache(partner, member));
    check(!answers.includes(true), `A partner still lets ${member.id} act.`);
    return ms;
  };
  let revoked = 0;
  return async (receipt) => {
    const times: number[] = [];
    for (let turn = 0; turn < sizes.confirmations; turn++)
      times.push(await confirm(new Member(revoked++), receipt));
    return median(times);
  };
}

export async function confirmation(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const [fewer, more, most] = sizes.partners;
  const [withFewer, withMore] = [await followedBy(rig, fewer, sizes), await followedBy(rig, more, sizes)];
  const { few, many, bare } = await alternate(sizes.rounds, {
    few: () => withFewer(true),
    many: () => withMore(true),
    bare: () => withMore(false),
  });
  // Only now, since so many feeds keep the cores busy even while they are idle.
  const withMost = await followedBy(rig, most, { ...sizes, confirmations: 1 });
  const { all } = await alternate(sizes.rounds, { all: () => withMost(true) });
  const work = (count: number): string => `Confirmed revocation, ${count.toLocaleString('en')} partners`;
  return [
    compare([work(more), many], [`with ${fewer}`, few], { atMost: 10 }, 'ms'),
    compare([work(more), many], ['with no receipt', bare], { atMost: 1.1 }, 'ms'),
    compare([work(most), all], [`with ${more}`, many], undefined, 'ms'),
  ];
}
