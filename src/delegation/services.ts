import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import { DelegationAdmission, type TaskRules } from './admission.js';
import { Delegations } from './delegations.js';
import { DelegationRecords } from './records.js';
import { DelegationSync } from './sync.js';
import { TaskMover } from './task-mover.js';
import type { Verifier } from './verifier.js';

/** The services for tokens and tasks. */
export interface DelegationServices {
  verifier: Verifier;
  records: DelegationRecords;
  sync: DelegationSync;
  delegations: Delegations;
  taskMover: TaskMover;
}

export function createDelegation(
  registry: OrgServices,
  federation: Federation,
  verifier: Verifier,
  rules: TaskRules,
): DelegationServices {
  const records = new DelegationRecords(registry.context, verifier);
  const admission = new DelegationAdmission(registry.context, federation, rules);
  const sync = new DelegationSync(registry.context, federation, records, admission);
  return {
    verifier,
    records,
    sync,
    delegations: new Delegations(registry, federation, records, sync, admission),
    taskMover: new TaskMover(registry, federation, records, sync, admission),
  };
}
