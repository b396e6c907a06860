import { beforeEach, describe, expect, it } from 'vitest';
import { findProgram, needs } from '../support/needs.js';
import { search } from './spin.js';

/** No single search that holds every part ends in time, so each of these holds a few. */
const CONFIGURATIONS = {
  restart: 'SECOND=PREDECESSOR',
  twoPartners: 'SECOND=PREDECESSOR PARTNERS=2 LOOKUPS=0 LEASE=1',
  replica: 'SECOND=REPLICA LOOKUPS=0',
  replicaAndLookups: 'SECOND=REPLICA LEASE=1',
  ownGuardAndRestart: 'GUARD=AT_HOME SECOND=PREDECESSOR PARTNERS=0',
  ownGuardAndReplica: 'GUARD=AT_HOME SECOND=REPLICA PARTNERS=0 LEASE=1',
  partnersGuard: 'GUARD=AT_PARTNER LEASE=1',
  partnersGuardAndReplicas: 'GUARD=AT_PARTNER PARTNERS=2 LOOKUPS=0 LEASE=1 DRIFT=0',
  partnersGuardAndHomesReplica: 'GUARD=AT_PARTNER SECOND=REPLICA LOOKUPS=0 LEASE=1 DRIFT=0',
};

/** Those who cannot admit, since the configuration lacks them. */
function absent(configuration: string) {
  return [
    !configuration.includes('SECOND=REPLICA') && 'a replica',
    configuration.includes('PARTNERS=0') && 'a partner',
    !configuration.includes('GUARD=') && 'a guard',
  ].filter(Boolean);
}

describe('the model of leases', () => {
  beforeEach((context) => void needs(context, 'spin and gcc', findProgram('spin') && findProgram('gcc')));

  it.each(Object.entries(CONFIGURATIONS))(
    'keeps its promises in every state: %s',
    async (_name, configuration) => {
      expect(await search(configuration)).toEqual({
        story: [],
        isExhaustive: true,
        // So both kinds of confirmation are reached, and everyone else admits.
        unreached: absent(configuration).map((who) => `${who} admits within its lease`),
      });
    },
  );

  it.each([
    ['NO_MARGIN', 'restart', 'a partner admits after the confirmation', 'slow clocks miss it'],
    ['NOTE_UNREAD', 'restart', 'a partner admits after the confirmation', 'the home restarts'],
    ['FEED_UNDONE', 'restart', 'a partner admits', "gets a lookup's answer from size 0"],
    ['REPLICA_UNAWAITED', 'replica', 'a replica admits after the confirmation', 'has a lease'],
    ['LEASE_UNCAPPED', 'replica', 'a partner admits past a lease', 'polls the second process'],
    ['KNOWN_IGNORED', 'replicaAndLookups', 'a partner admits', 'the second process'],
    ['GUARD_UNAWAITED', 'partnersGuard', 'a guard admits after the confirmation', 'the guard asks'],
    ['NO_RELAY_MARGIN', 'partnersGuard', 'a guard admits after the confirmation', 'slow clocks miss it'],
    ['NO_FEED_UNAWAITED', 'partnersGuard', 'a guard admits after the confirmation', 'of another agent'],
    [
      'PROMISE_FORGOTTEN',
      'ownGuardAndReplica',
      'a guard admits after the confirmation',
      'polls the second process',
    ],
  ])('fails with %s, in %s: %s', async (fault, name, broken, cause) => {
    const { story } = await search(`${CONFIGURATIONS[name]} FAULT=${fault}`);
    expect(story.at(-1)).toContain(`broken: ${broken}`);
    expect(story).toContainEqual(expect.stringContaining(cause));
  });

  it.each([{ depth: 20 }, { memoryMb: 15 }])(
    'does not pass a search that is cut short by %o',
    async (bound) => {
      expect(await search(CONFIGURATIONS.replica, bound)).toMatchObject({ isExhaustive: false, story: [] });
    },
  );
});
