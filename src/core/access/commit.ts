/** The last step of a call, taken once by a door that lets calls through. */
import type { CallVerdict } from '../calls/record.js';
import type { Decision } from './decision.js';

export interface Recorder {
  record(verdict: CallVerdict, decision: Decision): void;
}

/** Act on the decision that it returns, and at once. A door that keeps no record gives no `recorder`. */
export async function commit(decision: Decision, recorder?: Recorder): Promise<Decision> {
  recorder?.record(decision.refusal ? 'refused' : 'allowed', decision);
  return decision;
}
