import type { Caller } from '../api/replies.js';
import { covers, overlaps } from '../names/capabilities.js';
import type { Conditions } from './conditions.js';
import { cannotConfirm, opaqueConstraintsOf } from './gate.js';
import type { Known, Wanted } from './judge.js';
import { callerOf, judge, lacksRight } from './judge.js';

/** One caller's rights at one moment, for a door that must ask more than one question. */
export interface RightsView {
  /** Throws the refusal unless the call may pass. */
  require(wanted: Wanted): Caller;
  /** Throws the refusal unless some right, with a condition or without, overlaps `pattern`. */
  requireAnyOf(pattern: string): Caller;
  /** Whether some call for `capability` could pass. Conditions are not evaluated. */
  mayEver(capability: string): boolean;
}

/** `request` is what conditions see of the call, unless a question says otherwise. */
export function viewOfRights(
  known: Known,
  request: Pick<Wanted, 'method' | 'path'>,
  now: () => number,
  conditions: Conditions,
): RightsView {
  // Only the service behind the door could judge a constraint that is not CEL.
  const unconstrained = (caller: Caller): Caller => {
    const [constraint] = opaqueConstraintsOf(caller);
    if (constraint !== undefined) throw cannotConfirm(constraint);
    return caller;
  };
  return {
    require: ({ capability, resource, method = request.method, path = request.path, arguments: given }) =>
      unconstrained(
        judge(known, { capability, resource, method, path, arguments: given }, now(), conditions),
      ),
    requireAnyOf(pattern: string): Caller {
      const caller = unconstrained(callerOf(known));
      if (known.rights.some(({ capability }) => overlaps(capability, pattern))) return caller;
      throw lacksRight(caller.agent_id, pattern, []);
    },
    mayEver: (wanted) => known.rights.some(({ capability }) => covers(capability, wanted)),
  };
}
