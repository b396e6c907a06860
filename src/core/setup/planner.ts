/** What the plans of all the lists share: comparing, the rules of sets, and collecting the result. */
import type { OperationId } from '../api/operations.js';
import { type JsonObject, sameJson } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import type { Listed, Setup } from './files.js';
import { type MemberKind, memberId, type SetMember, type SetupCheck } from './records.js';
import type { LeftAlone, NodeState, PlannedChange, PlanOptions } from './state.js';

/**
 * Steps run in this order. What a grant names comes before it, and a grant goes only once its successor is there.
 * Issuers come last, since the run itself may rest on one. Only grants whose approvers need an issuer's new
 * settings follow them, and then the removals of grants wait too.
 */
// biome-ignore format: a line for each subject
export const STAGES = [
  'owners', 'old apps', 'changed apps', 'apps',
  'new peers', 'pauses', 'peers', 'resumptions',
  'agents', 'grants', 'old grants',
  'webhooks', 'old webhooks',
  'displaced issuers', 'issuers', 'old issuers',
  'late grants', 'late old grants',
] as const;
export type Stage = (typeof STAGES)[number];

export interface ApiCall {
  operation: OperationId;
  id?: string;
  query?: JsonObject;
  body?: JsonObject;
}

export interface Step {
  stage: Stage;
  change: PlannedChange;
  /** Made one after another. */
  calls: ApiCall[];
  /** The field of the last reply that identifies the removal or the pause that this makes. */
  stopMark?: string;
}

type Fields = PlannedChange['fields'];

/** Lists of text are sets. Any other list, such as an issuer's rules, has an order. */
export function differences(present: object | undefined, wanted: object): Fields {
  const normal = (value: unknown): unknown =>
    Array.isArray(value) && value.every((item) => typeof item === 'string')
      ? value.toSorted()
      : (value ?? null);
  const fields: Fields = {};
  for (const [field, to] of Object.entries(wanted)) {
    const from = (present as JsonObject | undefined)?.[field];
    if (to === undefined || to === from || sameJson(normal(from), normal(to))) continue;
    fields[field] = present ? { from: from ?? null, to } : { to };
  }
  return fields;
}

export function isEmpty(fields: object): boolean {
  return Object.keys(fields).length === 0;
}

export function newValues(fields: Fields): JsonObject {
  return Object.fromEntries(Object.entries(fields).map(([field, { to }]) => [field, to]));
}

export function invalid(field: string, detail: string): RegistryError {
  return new RegistryError('invalid_request', detail, { field });
}

export class Planner {
  readonly steps: Step[] = [];
  readonly left: LeftAlone[] = [];
  readonly problems: string[] = [];
  /** What only the node can check. */
  readonly checks: { place: string; body: SetupCheck }[] = [];
  /** The members that differ from those at the node. They are saved before any step, so a run that is cut off forgets none. */
  readonly unsaved = new Map<string, SetMember>();
  readonly #members: Map<string, SetMember>;

  constructor(
    readonly setup: Setup,
    readonly state: NodeState,
    readonly options: PlanOptions,
  ) {
    this.#members = new Map(state.members.map((member) => [memberId(member), member]));
  }

  /** Plans each entry. A refusal becomes a problem at its line, and the others are still checked. */
  each<Item extends Pick<Listed, 'placeOf'>>(items: Map<string, Item>, plan: (item: Item) => void): void {
    for (const item of items.values()) {
      try {
        plan(item);
      } catch (error) {
        if (!(error instanceof RegistryError)) throw error;
        this.problems.push(`${item.placeOf(error.extra.field as string | undefined)}: ${error.message}`);
      }
    }
  }

  step(stage: Stage, change: PlannedChange, calls: ApiCall[], stopMark?: string): void {
    this.steps.push({ stage, change, calls, stopMark });
  }

  leave(kind: LeftAlone['kind'], key: string, why: string): void {
    this.left.push({ kind, key, why });
  }

  memberOf(kind: MemberKind, key: string): SetMember {
    const id = memberId({ kind, key });
    return (
      this.unsaved.get(id) ?? this.#members.get(id) ?? { kind, key, set: null, made: false, stopped: null }
    );
  }

  /** Notes that the files list it. `isLive` is whether it is in force now, and `isMade` whether this run puts it there. */
  claim(kind: MemberKind, key: string, { isLive, isMade }: { isLive: boolean; isMade: boolean }): void {
    const { set, adopt = false } = this.options;
    const member = this.memberOf(kind, key);
    if (isLive) this.#save(member, { stopped: null });
    if (set === undefined) return;
    if (member.made && member.set !== set && !adopt)
      throw new RegistryError(
        'invalid_request',
        `The ${kind} ${key} belongs to the set ${member.set}. Take it out of that set's files, and adopt it here (--adopt).`,
      );
    const made = member.made || isMade || adopt;
    if (made || member.set === null) this.#save(this.memberOf(kind, key), { set, made });
  }

  /** Whether this run may undo the removal or the pause that `mark` identifies. */
  mayUndo(kind: MemberKind, key: string, mark: string): boolean {
    return this.options.revive === true || this.isOwnStop(kind, key, mark);
  }

  isOwnStop(kind: MemberKind, key: string, mark: string): boolean {
    return this.memberOf(kind, key).stopped === mark;
  }

  leaveStopped(kind: MemberKind, key: string, how: 'removed' | 'paused' | 'disabled'): void {
    this.leave(kind, key, `It was ${how} outside apply. Change the file to match, or revive it (--revive).`);
  }

  /** Of the records in force, by key, those that this run prunes. */
  pruned<Live>(kind: MemberKind, live: ReadonlyMap<string, Live>): [key: string, Live][] {
    const { set, prune } = this.options;
    const found: [string, Live][] = [];
    for (const member of this.#members.values()) {
      const { key } = member;
      if (member.kind !== kind || member.set !== set || this.setup[`${kind}s`].has(key)) continue;
      const record = live.get(key);
      if (record === undefined) this.#save(member, { set: null, made: false });
      else if (!member.made)
        this.leave(
          kind,
          key,
          'It has left the files, but this set did not make it. Remove it yourself, or list it again and adopt it (--adopt).',
        );
      else if (prune) found.push([key, record]);
      else this.leave(kind, key, 'It has left the files, and stays until it is pruned (--prune).');
    }
    return found;
  }

  #save(member: SetMember, changes: Partial<SetMember>): void {
    if (!isEmpty(differences(member, changes))) this.unsaved.set(memberId(member), { ...member, ...changes });
  }
}

export function byKey<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item> {
  return new Map(items.map((item) => [keyOf(item), item]));
}
