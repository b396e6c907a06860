import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import type { Calls } from './calls.js';
import { CallProver } from './evidence.js';
import { CallNames } from './names/names.js';
import { CallsAcrossHosts } from './partners.js';
import { PartnerAnswers } from './partners-answers.js';
import { CallSeals } from './seals.js';

export interface EvidenceServices {
  seals: CallSeals;
  answers: PartnerAnswers;
  hosts: CallsAcrossHosts;
  names: CallNames;
}

export function createEvidence(
  registry: OrgServices,
  federation: Federation,
  calls: Calls,
  keepMs: number,
): EvidenceServices {
  const { context } = registry;
  const seals = new CallSeals(context, calls);
  const prover = new CallProver(context, calls, seals, keepMs);
  return {
    seals,
    answers: new PartnerAnswers(context, federation.trust, prover),
    hosts: new CallsAcrossHosts(context, federation, prover),
    names: new CallNames(registry, federation, calls, keepMs),
  };
}
