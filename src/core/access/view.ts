import type { Caller } from '../api/replies.js';
import type { Wanted } from './judge.js';

/** One caller's rights at one moment, for a door that must ask more than one question. */
export interface RightsView {
  /** Throws the refusal unless the call may pass. */
  require(wanted: Wanted): Caller;
  /** Throws the refusal unless some right, with a condition or without, overlaps `pattern`. */
  requireAnyOf(pattern: string): Caller;
  /** Whether some call for `capability` could pass. Conditions are not evaluated. */
  mayEver(capability: string): boolean;
}
