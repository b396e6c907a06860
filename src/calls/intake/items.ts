/** Checks each item of a report by itself, so that a bad one costs that one and never holds up its stream. */

import { z } from 'zod';
import { nameOf, parsePrincipal } from '../../core/access/principal.js';
import { validate } from '../../core/api/fields.js';
import { type CallRecord, callIdOf } from '../../core/calls/record.js';
import { type ReportedCall, ReportItem } from '../../core/calls/report.js';
import { parseJson } from '../../core/encoding/json.js';
import { messageOf, RegistryError, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { orgOfPerson } from '../../core/people/names.js';
import { formatTime, YEAR_10000 } from '../../core/time/format.js';

export type CheckedItem = ReportItem | { type: 'invalid'; reason: string };

/** What the node, and not the item, says of a record. */
export interface RecordSetting {
  org: string;
  service: string;
  reporter: string;
  stream: string;
  now: number;
}

const CompiledItem = z.compile(ReportItem);

/** An agent gets its full ID. */
export function checkItem(sent: unknown, org: string): CheckedItem {
  try {
    const item = CompiledItem.safeParse(sent).data ?? validate(ReportItem, sent);
    if (item.type !== 'outcome') item.agent = callerOf(item, org);
    if (item.type !== 'gap' && item.outcome) item.outcome.error = textOf(item.outcome.error);
    return item;
  } catch (error) {
    if (error instanceof RegistryError) return { type: 'invalid', reason: messageOf(error).toWellFormed() };
    throw error;
  }
}

/** A person's calls are shown to her and to her organisation, so only what can act for her is recorded with her. */
function callerOf({ agent, person }: { agent?: string; person?: string }, home: string): string | undefined {
  const caller = agent === undefined ? undefined : parsePrincipal(agent, home);
  if (person === undefined ? caller?.kind === 'app' : orgOfPerson(person) !== caller?.org)
    throw new RegistryError(
      'invalid_request',
      'An app acts only for a person, and an agent or an app only for people of its own organisation.',
    );
  return caller && nameOf(caller);
}

/** A time that cannot be right would put a record where nobody looks. */
export function isPlausible(time: number, now: number): boolean {
  return time <= now + LIMITS.clockSkewMs && time >= now - LIMITS.lateCallMs;
}

/** Its members are in alphabetical order, which makes it quicker to seal. */
export function recordFrom(item: ReportedCall, number: number, setting: RecordSetting): CallRecord {
  const { org, service, reporter, stream, now } = setting;
  const { at, outcome, right } = item;
  const record: CallRecord = {
    agent: item.agent,
    at: formatTime(isPlausible(at, now) ? at : now),
    capability: textOf(item.capability),
    id: callIdOf(stream, number),
    method: textOf(item.method),
    org,
    outcome: outcome ? { error: outcome.error, ms: outcome.ms, status: outcome.status } : null,
    path: textOf(item.path),
    person: item.person ?? null,
    reporter,
    resources: item.resources?.map((resource) => resource.toWellFormed()) ?? [],
    right: right
      ? { delegation_id: textOf(right.delegation_id), grant_id: textOf(right.grant_id), source: right.source }
      : null,
    service,
    tool: textOf(item.tool),
    trace_id: item.trace_id ?? null,
    verdict: item.verdict,
    why: textOf(item.why),
  };
  const values = item.arguments && keptArguments(item.arguments);
  if (values) record.arguments = values;
  if (item.approved_by !== undefined) record.approved_by = item.approved_by.toWellFormed();
  if (item.call !== undefined) record.call_id = callIdOf(stream, item.call);
  if (item.count !== undefined) record.count = item.count;
  if (item.truncated || (item.arguments && !values)) record.truncated = true;
  if (!isPlausible(at, now)) record.door_at = formatTime(Math.min(at, YEAR_10000 - 1));
  return record;
}

/** Half of a surrogate pair has no canonical spelling, and so could not be sealed. */
function textOf(text: string | null | undefined): string | null {
  return text?.toWellFormed() ?? null;
}

/** Nothing, if they are too large, or if a reader of the evidence could take them for something else. */
function keptArguments(values: object): CallRecord['arguments'] {
  return tried(() => {
    const json = JSON.stringify(values, (_, value) =>
      typeof value === 'string' ? value.toWellFormed() : value,
    );
    const fits = Buffer.byteLength(json) <= LIMITS.recordedArgumentsBytes;
    // They are nested further in a page, in a partner's answer and in evidence.
    return fits ? (parseJson(json, LIMITS.jsonDepth / 2) as CallRecord['arguments']) : undefined;
  });
}
