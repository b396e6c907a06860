import type { Federation } from '../federation/federation.js';
import type { Context } from '../registry/context.js';
import type { Calls } from './calls.js';
import { CallProver } from './evidence.js';
import { CallsAcrossHosts } from './partners.js';
import { PartnerAnswers } from './partners-answers.js';
import { CallSeals } from './seals.js';

export interface EvidenceServices {
  seals: CallSeals;
  answers: PartnerAnswers;
  hosts: CallsAcrossHosts;
}

export function createEvidence(
  context: Context,
  federation: Federation,
  calls: Calls,
  keepMs: number,
): EvidenceServices {
  const seals = new CallSeals(context, calls);
  const prover = new CallProver(context, calls, seals, keepMs);
  return {
    seals,
    answers: new PartnerAnswers(context, federation.trust, prover),
    hosts: new CallsAcrossHosts(context, federation, prover),
  };
}
