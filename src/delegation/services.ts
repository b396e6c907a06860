import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import { Admission } from './admission.js';
import { Delegations } from './delegations.js';
import { DelegationRecords } from './records.js';
import { DelegationSync } from './sync.js';
import { TaskMover } from './task-mover.js';
import { Verifier } from './verifier.js';

/** The services for tokens and tasks. */
export interface DelegationServices {
  verifier: Verifier;
  records: DelegationRecords;
  admission: Admission;
  sync: DelegationSync;
  delegations: Delegations;
  taskMover: TaskMover;
}

export function createDelegation(registry: Registry, federation: Federation): DelegationServices {
  const verifier = new Verifier(registry, federation);
  const records = new DelegationRecords(registry.context, verifier);
  const admission = new Admission(registry.context, federation);
  const sync = new DelegationSync(registry.context, federation, records, admission);
  federation.responder.delegations = sync;
  return {
    verifier,
    records,
    admission,
    sync,
    delegations: new Delegations(registry, federation, records, sync, admission),
    taskMover: new TaskMover(registry, federation, records, sync, admission),
  };
}
