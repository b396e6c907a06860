/** People sign in with changing groups, and admins choose which of those a partner is told of. */
import { signedJwt } from '../globals.js';
import type { Host } from '../host.js';
import { DRIFT } from '../machine.js';
import { GROUPS, membershipOf, type Person, SHARED_GROUPS, sharingOf } from '../people.js';
import { ed25519 } from '../product.js';
import type { World } from '../world.js';

/** A token ends with her sign-in, so this must be well over the 50 s by which two clocks may differ. */
export const RECHECK_MS = 120_000;

/** Gives `home` an issuer. Resolves to a function that makes one of its people, who has yet to sign in. */
export async function addIssuer(world: World, home: Host) {
  const [key, iss, aud] = [world.newKey(), `https://id.${home.org}`, 'agent-registry'];
  await home.admin.issuers.add({
    id: 'corp',
    url: iss,
    audience: aud,
    jwks: { keys: [ed25519.publicJwk(key.publicKey)] },
    rules: [],
    people: { recheck: RECHECK_MS / 1000 },
  });
  for (const peer of world.hosts) if (peer !== home) await shareGroups(world, home, peer, SHARED_GROUPS);
  return (signInLastsMs = RECHECK_MS) => {
    const name = `analyst-${world.people.length}@${home.org}`;
    const sign = (claims: object) => signedJwt({ iss, aud, sub: name, email: name, ...claims }, key);
    world.people.push({
      home,
      name,
      jwts: [],
      consents: [],
      isSuspended: false,
      isChanging: false,
      sign,
      signInLastsMs,
    });
    return world.people.at(-1);
  };
}

/** Waits until no other change to her is under way. */
export async function inTurn<T>({ time }: World, person: Person, change: () => Promise<T>) {
  while (person.isChanging) await time.sleep(20);
  person.isChanging = true;
  return change().finally(() => (person.isChanging = false));
}

/** By default, with the groups that she last showed. Resolves to whether her node took her for a person. */
export function signIn(world: World, person: Person, given?: string[]) {
  const { judge, time, ledger } = world;
  const { home, jwts } = person;
  return inTurn(world, person, async () => {
    const groups = given ?? jwts.at(-1)?.groups ?? GROUPS;
    const issuedNow = () => Math.floor((home.now() + person.signInLastsMs - RECHECK_MS) / 1000);
    // A second JWT within one second can take groups away, and give none.
    const addsGroups = groups.some((group) => !jwts.at(-1)?.groups.includes(group));
    while (addsGroups && issuedNow() === jwts.at(-1)?.iat) await time.sleep(100);
    const [iat, sentAt] = [issuedNow(), time.now];
    // The issuer keeps its node's time. After a step back, a JWT would not be her newest.
    if (iat < jwts.at(-1)?.iat) return false;
    const jwt = { token: person.sign({ groups, iat, exp: iat + 3600 }), iat, groups, isCertain: false };
    jwts.push(jwt);
    judge.lifting(person, 'lapse');
    for (const group of groups) judge.lifting(membershipOf(person, group), 'leave group');
    time.after((iat * 1000 + RECHECK_MS - home.now()) / (1 - DRIFT) + 2, () => {
      // A clock that has been set puts the end anywhere.
      if (jwts.at(-1) !== jwt || home.steppedAt > sentAt) return;
      // A partner ends it by its own clock, if that is ahead. The second allows for drift.
      const earlyMs = 1000 + Math.max(0, ...person.consents.map(({ at }) => at.now() - home.now()));
      Object.assign(judge.withdrawn(person, 'lapse'), { sentAt: time.now - earlyMs, confirmedAt: time.now });
    });

    const whoami = await home.client({ token: jwt.token }).whoami();
    if (!whoami.person || home.steppedAt > sentAt) return false;
    jwt.isCertain = true;
    ledger.count('signed in');
    for (const group of GROUPS.filter((name) => !groups.includes(name)))
      judge.withdrawn(membershipOf(person, group), 'leave group').sentAt = sentAt;
    return true;
  });
}

/** It must neither bring her groups back, nor renew her sign-in. */
export async function showOlderJwt({ dice, ledger }: World, { home, jwts }: Person) {
  const newest = jwts.findLast(({ isCertain }) => isCertain);
  const older = dice.pick(jwts.filter(({ iat }) => iat < newest?.iat));
  if (!older) return;
  await home.client({ token: older.token }).whoami();
  ledger.count('older JWT shown');
}

export async function shareGroups({ judge, time }: World, home: Host, peer: Host, groups: string[]) {
  const sentAt = time.now;
  for (const group of groups) judge.lifting(sharingOf(home, group, peer), 'stop sharing');
  await home.admin.peers.update(peer.org, { share_groups: groups });
  for (const group of SHARED_GROUPS.filter((name) => !groups.includes(name)))
    judge.withdrawn(sharingOf(home, group, peer), 'stop sharing').sentAt = sentAt;
}
