import { hasCode, messageOf } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { atMost, type Clock } from '../core/time/clock.js';
import type { Door } from '../enforce/door.js';

/** Gives why the guard would refuse every call now, or undefined if it would not. Probes share one question to the node. */
export function readiness(
  door: Door,
  forAgent: string | undefined,
  clock: Clock,
): () => Promise<string | undefined> {
  let asking: Promise<string | undefined> | undefined;
  let waited = Promise.resolve();
  const ask = async (): Promise<string | undefined> => {
    try {
      const { can_act, status } = await door.agent(forAgent ?? 'any-agent');
      return can_act || forAgent === undefined ? undefined : `${forAgent} is ${status}.`;
    } catch (error) {
      // That an agent is missing shows that the node answers, and takes the guard's token.
      const isMissing = hasCode(error, 'agent_not_found');
      return (isMissing ? forAgent === undefined : door.isFollowing) ? undefined : messageOf(error);
    } finally {
      asking = undefined;
    }
  };
  // The door takes no lease before its first caller, so the lack of one shows nothing.
  return async () => {
    if (door.isFollowing && forAgent === undefined) return undefined;
    if (!asking) {
      asking = ask();
      waited = atMost(clock, LIMITS.guardNodeWaitMs, asking);
    }
    // Under a live lease, a node that hangs keeps no call out.
    return door.isFollowing ? Promise.race([asking, waited.then(() => undefined)]) : asking;
  };
}
