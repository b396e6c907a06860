/** Turns a decision into the records that a door reports. All of a caller's text is bounded here. */

import { nameOf } from '../access/credential.js';
import type { Decision, Ruling, Want } from '../access/decision.js';
import type { Principal } from '../access/principal.js';
import { utf8 } from '../encoding/bytes.js';
import { type JsonObject, parseJson } from '../encoding/json.js';
import { type RegistryError, tried } from '../errors.js';
import { LIMITS } from '../limits.js';
import { type Trace, traceIdOf } from '../trace.js';
import type { ReportedCall } from './report.js';

/** What a door knows of a request, besides its decision. */
export interface CallDetails {
  /** Unix milliseconds. */
  at: number;
  /** HTTP's. A want that names its protocol's method is recorded with that. */
  method?: string;
  /** The request's target. Its query is never recorded. */
  path?: string;
  trace?: Trace;
}

/** The rest of the depth is for the report, page or evidence around a record. */
const ARGUMENT_DEPTH = LIMITS.jsonDepth / 2;

/**
 * One for each ruling, in their order, or a single one if the request was refused before it was understood.
 * Undefined stands for a protocol message that needs no particular right, and is only counted.
 */
export function describeCalls(decision: Decision, details: CallDetails): (ReportedCall | undefined)[] {
  const rulings = decision.rulings.length > 0 ? decision.rulings : [{ want: {} }];
  return rulings.map((ruling: Ruling) =>
    ruling.want.anyRight && !ruling.refusal ? undefined : describeCall(decision, ruling, details),
  );
}

export function recordedCallerOf(principal: Principal): Pick<ReportedCall, 'agent' | 'person'> {
  return { agent: nameOf(principal), person: principal.person };
}

/** The stable code of a refusal's cause. */
export function whyOf({ code, extra }: RegistryError): string {
  const why = extra.why ?? extra.reason;
  return typeof why === 'string' ? why.slice(0, LIMITS.nameLength) : code;
}

/** Leaves out the query, and what follows a semicolon, which may be a session's ID. */
export function recordedPathOf(target: string): string {
  return /[?#;]/.test(target) ? target.replace(/[?#].*/s, '').replace(/;[^/]+/g, ';') : target;
}

export function resourcesIn({ resource, also, recorded }: Want): string[] {
  if (recorded?.resources) return recorded.resources;
  if (!also?.length) return resource === undefined ? [] : [resource];
  return [...new Set([resource, ...also.map((other) => other.resource)])].filter((one) => one !== undefined);
}

function describeCall(decision: Decision, ruling: Ruling, details: CallDetails): ReportedCall {
  const { want, right } = ruling;
  const { refusal, standing } = decision;
  const missing = ruling.refusal?.extra.missing;
  const bounds = new TextBounds();
  const call: ReportedCall = {
    type: 'call',
    at: Math.floor(details.at),
    trace_id: traceIdOf(details.trace),
    agent: nameOf(decision.principal),
    person: decision.principal.person,
    method: bounds.text(want.recorded?.method ?? details.method),
    tool: bounds.text(want.recorded?.tool),
    path: bounds.text(details.path && recordedPathOf(details.path)),
    capability: bounds.text(typeof missing === 'string' ? missing : want.capability),
    resources: bounds.list(resourcesIn(want)),
    verdict: refusal ? 'refused' : 'allowed',
  };
  if (refusal) call.why = whyRefused(decision, ruling, refusal);
  else if (right)
    call.right = {
      source: right.source,
      grant_id: right.grant_id,
      delegation_id: standing.delegation?.token_id,
    };
  if (!refusal && ruling.approvedBy) call.approved_by = bounds.text(ruling.approvedBy);
  if (want.recorded?.arguments) call.arguments = bounds.values(want.recorded.arguments);
  if (bounds.isTruncated || want.recorded?.isPartial) call.truncated = true;
  return call;
}

function whyRefused({ rulings }: Decision, ruling: Ruling, refusal: RegistryError): string {
  return ruling.refusal || rulings.length === 0 ? whyOf(ruling.refusal ?? refusal) : 'batch_refused';
}

/** Cuts the texts of one record down, and notes whether any was changed. */
class TextBounds {
  isTruncated = false;

  text(whole: string | undefined, most: number = LIMITS.recordedTextLength): string | undefined {
    if (whole === undefined || (whole.length <= most && whole.isWellFormed())) return whole;
    this.isTruncated = true;
    return whole.slice(0, most).toWellFormed();
  }

  list(all: readonly string[]): string[] | undefined {
    if (all.length === 0) return undefined;
    const kept = all.slice(0, LIMITS.recordedResources);
    if (kept.length < all.length) this.isTruncated = true;
    const most = Math.min(
      LIMITS.recordedTextLength,
      Math.floor(LIMITS.recordedResourcesLength / kept.length),
    );
    return kept.map((one) => this.text(one, most) as string);
  }

  /** The smallest go first and each gets an equal part of what is left, so a large one crowds out no other. */
  values(given: JsonObject): JsonObject {
    const members = Object.entries(given)
      .map(([name, value]) => ({ name, value, json: tried(() => JSON.stringify(value)) ?? '' }))
      .sort((one, other) => one.json.length - other.json.length);
    const kept: JsonObject = {};
    let room = LIMITS.recordedArgumentsBytes - 1;
    members.forEach(({ name, value, json }, at) => {
      const around = bytesAsJson(name) + 2;
      kept[name] = this.#value(value, json, room / (members.length - at) - around);
      room -= around + bytesAsJson(kept[name]);
    });
    return kept;
  }

  /** What is too large or too deep is kept as the start of its text. */
  #value(value: unknown, json: string, bytes: number): unknown {
    const fits = json.length <= bytes && utf8(json).length <= bytes;
    if (fits && tried(() => parseJson(json, ARGUMENT_DEPTH)) !== undefined) return value;
    this.isTruncated = true;
    let start = (typeof value === 'string' ? value : json).slice(0, Math.max(0, bytes)).toWellFormed();
    while (start !== '' && bytesAsJson(start) > bytes)
      start = start.slice(0, start.length * 0.9).toWellFormed();
    return start;
  }
}

function bytesAsJson(value: unknown): number {
  return utf8(JSON.stringify(value)).length;
}
