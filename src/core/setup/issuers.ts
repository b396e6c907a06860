import type { Issuer } from '../api/replies.js';
import { quote } from '../errors.js';
import { ISSUER_SETTINGS } from '../issuers/requests.js';
import { areTwins, requireRoomForIssuer, requireSoundIssuer } from '../issuers/soundness.js';
import { LIMITS } from '../limits.js';
import type { EntryOf } from './files.js';
import { byKey, differences, invalid, isEmpty, newValues, type Planner } from './planner.js';

type Identity = Pick<EntryOf<'issuers'>, 'id' | 'url' | 'audience' | 'people'>;

/** Returns the claim that will name people, if an issuer will have any. */
export function planIssuers(planner: Planner): string | undefined {
  const { setup, state } = planner;
  const issuers = byKey(state.issuers, ({ id }) => id);
  const live = byKey(
    state.issuers.filter(({ removed_at }) => !removed_at),
    ({ id }) => id,
  );
  const pruned = new Map(planner.pruned('issuer', live));
  const standing: Identity[] = [...live.values()].filter(
    ({ id }) => !setup.issuers.has(id) && !pruned.has(id),
  );
  const owners = new Set([...state.owners.map(({ id }) => id), ...setup.owners.keys()]);

  planner.each(setup.issuers, ({ key, entry, placeOf }) => {
    const present = issuers.get(key);
    const adds =
      !present || (present.removed_at !== null && planner.mayUndo('issuer', key, present.removed_at));
    planner.claim('issuer', key, { isLive: live.has(key), isMade: adds });
    requireSound(entry, present, owners);
    if (!adds && !live.has(key)) return planner.leaveStopped('issuer', key, 'removed');
    requireRoomForIssuer(entry, standing);
    standing.push(entry);

    const settings = ISSUER_SETTINGS.map((name) => [name, entry[name as keyof typeof entry] ?? null]);
    const fields = differences(live.get(key), { url: entry.url, ...Object.fromEntries(settings) });
    if (isEmpty(fields)) return;
    const { client_secret_file, reason } = entry;
    if (client_secret_file && fields.client_secret_file)
      planner.checks.push({ place: placeOf('client_secret_file'), body: { client_secret_file } });
    if (adds)
      return planner.step('issuers', { kind: 'issuer', key, action: 'add', fields }, [
        { operation: 'addIssuer', body: entry },
      ]);
    const consequence = `Whoever the new settings of the issuer ${key} do not match is locked out.`;
    planner.step(
      present.people && !entry.people ? 'displaced issuers' : 'issuers',
      { kind: 'issuer', key, action: 'change', fields, consequence },
      [
        {
          operation: 'updateIssuer',
          id: key,
          body: { ...newValues(fields), reason, revision: present.revision },
        },
      ],
    );
  });

  for (const [key, issuer] of pruned) {
    if (key === state.ownIssuer)
      planner.problems.push(
        `This run signs in through the issuer ${key}, so it cannot prune it. List it, or use another token.`,
      );
    const isDisplaced =
      standing.length + pruned.size > LIMITS.issuers ||
      standing.some((other) => areTwins(other, issuer) || (other.people && issuer.people));
    planner.step(
      isDisplaced ? 'displaced issuers' : 'old issuers',
      {
        kind: 'issuer',
        key,
        action: 'remove',
        fields: {},
        consequence: `Everyone who signs in through the issuer ${key} is locked out.`,
      },
      [{ operation: 'removeIssuer', id: key }],
      'removed_at',
    );
  }
  return standing.find(({ people }) => people)?.people?.name;
}

function requireSound(
  entry: EntryOf<'issuers'>,
  present: Issuer | undefined,
  owners: ReadonlySet<string>,
): void {
  if (present && present.url !== entry.url)
    throw invalid('url', `The ID ${entry.id} stands for ${present.url}. Choose another.`);
  requireSoundIssuer(entry);
  for (const [at, rule] of entry.rules.entries())
    if ('owner' in rule && !owners.has(rule.owner))
      throw invalid(`rules.${at}.owner`, `There is no owner ${quote(rule.owner)}. List it under "owners".`);
}
