/** A search over several hosts: what each is asked, and how their answers become one list, newest first. */
import { z } from 'zod';
import { Count } from '../api/fields.js';
import { cursorAt, positionOf } from '../api/paging.js';
import { sha256Hex } from '../crypto/native.js';
import { LIMITS } from '../limits.js';
import { CallProofs } from './evidence.js';
import { CallFilters } from './queries.js';
import type { CallGap, CallRecord } from './record.js';

/** A host's own word for a place in its list. */
const HostCursor = z.string().regex(/^[\w-]{1,200}$/);

/** It names an agent to a host that knows its full ID, and does not spell that ID out to one that does not. */
export function agentDigest(id: string): string {
  return sha256Hex(id).slice(0, 16);
}

export const CallsQuestion = z.object({
  filter: z.object({ ...CallFilters.shape, since: z.int().optional(), until: z.int().optional() }),
  /** Only these agents, each by its `agentDigest`. */
  among: z
    .array(z.string().regex(/^[0-9a-f]{16}$/))
    .max(LIMITS.agentsPerPartnerSearch)
    .optional(),
  cursor: HostCursor.nullable(),
  limit: Count.min(1).max(LIMITS.provedRecords),
});
export type CallsQuestion = z.output<typeof CallsQuestion>;

const ListPlace = z.object({ at: Count, cursor: HostCursor });
export type ListPlace = z.output<typeof ListPlace>;

export const CallsAnswer = CallProofs.extend({
  /** For each record, the cursor that goes on after it. */
  cursors: z.array(HostCursor).max(LIMITS.provedRecords),
  /** Null at the end. No record that is left is newer than `at`. */
  next: ListPlace.nullable(),
});
export type CallsAnswer = z.output<typeof CallsAnswer>;

/** One host's answer, once it is checked. */
export interface HostCalls {
  org: string;
  found: { record: CallRecord; cursor: string }[];
  gaps: CallGap[];
  next: ListPlace | null;
  complete_until: string;
}

/** The list runs by time, then by the host's name, then in the host's own order. So one place stands for all hosts. */
export interface MergedPlace extends ListPlace {
  org: string;
}

export function cursorOfPlace({ at, org, cursor }: MergedPlace): string {
  return cursorAt(`${at} ${org} ${cursor}`);
}

export function placeOfCursor(given: string | undefined): MergedPlace | undefined {
  const [at, org, cursor] = positionOf(given, /^\d{1,16} [a-z0-9.-]+ [\w-]{1,200}$/).split(' ');
  return org && cursor ? { at: Number(at), org, cursor } : undefined;
}

/** What to ask `org`, to go on after `place`. */
export function resumedAt(
  place: MergedPlace | undefined,
  org: string,
  filter: CallFilters,
): Pick<CallsQuestion, 'filter' | 'cursor'> {
  if (!place) return { filter, cursor: null };
  const until = Math.min(filter.until ?? Number.POSITIVE_INFINITY, org < place.org ? place.at : place.at + 1);
  return { filter: { ...filter, until }, cursor: org === place.org ? place.cursor : null };
}

/** The page ends where any host's answer does, since what that host has left may come next. */
export function mergeNewestFirst(
  hosts: readonly HostCalls[],
  limit: number,
): { calls: CallRecord[]; next: MergedPlace | undefined } {
  const places = hosts.flatMap(({ org, found, next }): (MergedPlace & { record?: CallRecord })[] => [
    ...found.map(({ record, cursor }) => ({ at: Date.parse(record.at), org, cursor, record })),
    ...(next ? [{ ...next, org }] : []),
  ]);
  places.sort((a, b) => b.at - a.at || Number(a.org > b.org) - Number(a.org < b.org));
  const calls: CallRecord[] = [];
  for (const [position, place] of places.entries()) {
    if (!place.record) return { calls, next: place };
    if (calls.length === limit) return { calls, next: places[position - 1] };
    calls.push(place.record);
  }
  return { calls, next: undefined };
}
