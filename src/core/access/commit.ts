/** The last step of a call, taken once by a door that lets calls through: meet its terms, and record it. */
import { RegistryError } from '../errors.js';
import { type Allowed, type Decision, refusing, restsOnTerms } from './decision.js';
import { meetTerms, type TermPorts } from './meet-terms.js';

/** Keeps the record of one request. */
export interface Recorder {
  /** The call waits for the promise, if there is one. A `RegistryError` says that it cannot be recorded, and must not run. */
  record(decision: Decision): Promise<void> | undefined;
  /** Waits until calls can be recorded. Resolves to the refusal if they cannot. */
  whyNotReady?(): Promise<RegistryError | undefined>;
}

/**
 * Act on the decision that it returns, and at once. A door that keeps no record gives no `recorder`, and one that
 * honours no term gives no `ports`.
 */
export function commit(decision: Decision, recorder?: Recorder, ports?: TermPorts): Promise<Decision> {
  if (decision.refusal || !restsOnTerms(decision)) return record(decision, recorder);
  return commitUnderTerms(decision, recorder, ports);
}

/** A limit counts the calls that are recorded as allowed, so any other is given back. */
async function commitUnderTerms(decided: Allowed, recorder?: Recorder, ports?: TermPorts): Promise<Decision> {
  // This wait can outlast a lease. If it came after the terms, a call that it ends would have used them up.
  const notReady = await recorder?.whyNotReady?.();
  if (notReady) return record(refusingAll(decided, notReady), recorder);
  const { decision, giveBack } = await meetTerms(decided, ports);
  let recorded: Decision | undefined;
  try {
    recorded = await record(decision, recorder);
    return recorded;
  } finally {
    if (!recorded || recorded.refusal) giveBack?.();
  }
}

async function record(decision: Decision, recorder: Recorder | undefined): Promise<Decision> {
  try {
    const recording = recorder?.record(decision);
    if (recording) await recording;
    return decision;
  } catch (error) {
    if (!(error instanceof RegistryError)) throw error;
    if (decision.refusal) return decision;
    return record(refusingAll(decision, error), recorder);
  }
}

function refusingAll({ principal, rulings }: Allowed, refusal: RegistryError): Decision {
  const wants = rulings.map(({ want }) => want);
  return refusing(principal, wants, refusal);
}
