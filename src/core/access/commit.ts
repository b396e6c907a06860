/** The last step of a call, taken once by a door that lets calls through. */
import { RegistryError } from '../errors.js';
import { type Decision, refusing } from './decision.js';

/** Keeps the record of one request. */
export interface Recorder {
  /** The call waits for the promise, if there is one. A `RegistryError` says that it cannot be recorded, and must not run. */
  record(decision: Decision): Promise<void> | undefined;
}

/** Act on the decision that it returns, and at once. A door that keeps no record gives no `recorder`. */
export async function commit(decision: Decision, recorder?: Recorder): Promise<Decision> {
  try {
    const recording = recorder?.record(decision);
    if (recording) await recording;
    return decision;
  } catch (error) {
    if (!(error instanceof RegistryError)) throw error;
    if (decision.refusal) return decision;
    const wants = decision.rulings.map(({ want }) => want);
    return commit(refusing(decision.principal, wants, error), recorder);
  }
}
