/** What a handler is given, and what it returns. */

import type { AccessServices } from '../access/services.js';
import type { Calls } from '../calls/calls.js';
import type { EvidenceServices } from '../calls/evidence-services.js';
import type { Basis } from '../core/access/basis.js';
import type { Actor } from '../core/agent/actors.js';
import type { Body, OperationId, Query, Reply } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import type { JsonObject, JsonText } from '../core/encoding/json.js';
import type { DelegationServices } from '../delegation/services.js';
import type { OtlpExport } from '../export/export.js';
import type { Federation } from '../federation/federation.js';
import type { OrgServices } from '../registry/registry.js';
import type { ApiCaller } from './authorise.js';

export interface Services {
  registry: OrgServices;
  federation: Federation;
  delegation: DelegationServices;
  access: AccessServices;
  calls: Calls;
  evidence: EvidenceServices;
  exporter?: OtlpExport;
  /** The address that others use. */
  url: string;
  /** Whether a `private` agent looks missing to the others, as under `--reads scoped`. */
  hidesPrivate?: boolean;
  /** Whether the process is about to stop. */
  isDraining?: () => boolean;
}

export interface Invocation {
  caller: ApiCaller;
  /** What the reply rests on. */
  basis: Basis;
  /** The route's `{id}`. */
  id: string;
  /** The body as it was sent, which is what signatures cover. */
  sent: JsonObject;
  /** For a creation: the caller's name for this request, which every further try of it carries too. */
  idempotencyKey?: string;
  /** For a gateway's check: the headers of the call that it asks about. */
  headers?: {
    authorization?: string;
    /** The proxy's own credential, in `Gateway-Authorization`. */
    gateway?: string;
    dpop?: string;
    delegation?: string;
    method?: string;
    path?: string;
  };
  /** With nothing, it says only that the change is made. */
  onProgress(progress?: Progress): void;
  /** Aborts when the caller goes away. */
  signal: AbortSignal;
}

export interface OperationCall<Id extends OperationId> extends Invocation {
  query: Query<Id>;
  body: Body<Id>;
  /** The caller, as the log names it. */
  actor: Actor;
}

export type Handlers = {
  [Id in OperationId]: (
    call: OperationCall<Id>,
  ) => Promise<Reply<Id> | JsonText<Reply<Id>>> | JsonText<Reply<Id>>;
};
