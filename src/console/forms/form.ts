/**
 * The state of every form: its draft, what has changed, its revision, its conflict and its error.
 *
 * A form that creates something:
 *
 *     const form = useForm('add owner', { id: '', capabilities: '' });
 *     const add = ({ values, idempotencyKey }: Submission<typeof form>) =>
 *       api('addOwner', { body: { id: values.id.trim(), … }, idempotencyKey });
 *     <FormDialog form={form} title="Add an owner" verb="Add" act={add} close={close}>
 *       <Field label="ID" {...form.field('id')} />
 *
 * A form that edits a record sends `changed` with `revision`. If the node finds the revision stale, the form
 * reads the record again, carries the typing over to it, and shows what the other person changed:
 *
 *     const form = useEditForm('ceiling', {
 *       record: owner,
 *       reread: () => api('getOwner', { id: owner.id }),
 *       valuesOf: ({ capabilities }) => ({ capabilities: capabilities.join(' ') }),
 *       lists: { capabilities: wordList() },
 *       extra: { reason: '' },
 *     });
 *     const save = ({ changed, revision }: Submission<typeof form>) => api('updateOwner', …);
 *
 * - Name each value as the API names its field, and the node's errors stand at that field. For a field inside
 *   another, give `Field` the path, as in name="rules.1.claims.groups". Wrap the page's own parsing in `atField`.
 * - Values are JSON. A form's name is unique on its page, so in a list it holds the row's ID.
 * - Keep which dialog is open in `useDraft`, so that it opens again after a reload.
 * - A secret goes in `useState`, not in a form. One that is pasted into a form by mistake is not stored.
 * - `FormDialog`, `Confirm` and, within a page, `InlineForm` draw a form.
 */

import { useRef, useState } from 'preact/hooks';
import { newIdempotencyKey } from '../../core/api/repeats.js';
import { hasCode } from '../../core/errors.js';
import { BOUNDS } from '../limits.js';
import { announceChange } from '../node/changes.js';
import { useDraftSlot } from './drafts.js';
import { changesIn, type FormConflict, type FormValues, type ListFields, rebase } from './merge.js';
import { isAbout, isUnanswered } from './problems.js';

interface FormDraft<Values> {
  /** What the form held before the first keystroke, and the record's revision then. */
  base: Values;
  revision?: number;
  typed: Values;
  conflict?: FormConflict;
  /** The idempotency key of a request that has not been answered. Every further try carries it. */
  unanswered?: string;
}

interface SubmittedValues<Values> {
  values: Values;
  /** The values that differ from those that were read. */
  changed: Partial<Values>;
  revision: number | undefined;
  idempotencyKey: string;
}

export type Submission<Of extends { values: unknown }> = SubmittedValues<Of['values']>;

export interface Form<Values> {
  values: Values;
  /** The values that were read. */
  base: Values;
  /** Whether there is something to save. A form that creates always has. */
  isChanged: boolean;
  set(changes: Partial<Values>): void;
  /** The props of the control for one value. */
  field<Name extends keyof Values & string>(
    name: Name,
  ): { name: Name; value: Values[Name]; set(value: Values[Name]): void };
  busy: boolean;
  error: unknown;
  conflict: FormConflict | undefined;
  /** Whether an earlier try may have made the change. */
  isInDoubt: boolean;
  /** Resolves to whether the change is made. */
  submit(act: (submission: SubmittedValues<Values>) => Promise<unknown>): Promise<boolean>;
  discard(): void;
}

interface FormSource<Values> {
  values: Values;
  revision?: number;
  lists?: ListFields<Values>;
  reread?(): Promise<{ values: Values; revision: number }>;
  /** The names of the values that are no part of the record. */
  extra?: string[];
}

export function useForm<Values extends FormValues>(name: string, blank: Values): Form<Values> {
  return useFormOn(name, { values: blank });
}

interface EditedRecord<Read, Own, Extra> {
  record: Read;
  reread(): Promise<Read>;
  valuesOf(record: Read): Own;
  lists?: ListFields<NoInfer<Own>>;
  /** What is sent with a change and is no part of the record, such as a reason. */
  extra?: Extra;
}

export function useEditForm<
  Read extends { revision: number },
  Own extends FormValues,
  Extra extends FormValues = Record<never, never>,
>(
  name: string,
  { record, reread, valuesOf, lists, extra }: EditedRecord<Read, Own, Extra>,
): Form<Own & Extra> {
  const stateOf = (read: Read) => ({
    values: { ...valuesOf(read), ...extra } as Own & Extra,
    revision: read.revision,
  });
  return useFormOn(name, {
    ...stateOf(record),
    lists: lists as ListFields<Own & Extra>,
    reread: async () => stateOf(await reread()),
    extra: Object.keys(extra ?? {}),
  });
}

function useFormOn<Values extends FormValues>(name: string, source: FormSource<Values>): Form<Values> {
  const { lists = {}, extra = [], reread } = source;
  const slot = useDraftSlot<FormDraft<Values>>(`form ${name}`);
  const [{ busy, error }, setState] = useState<{ busy: boolean; error?: unknown }>({ busy: false });
  const isSending = useRef(false);
  const saved = useRef<{ values: Values; over?: number; at: number } | undefined>(undefined);
  // An untouched form follows its record. After a save it shows what was saved, until the record is read again.
  const current = (): FormDraft<Values> => {
    const last = saved.current;
    const isAhead = last && last.over === source.revision && performance.now() - last.at < BOUNDS.refreshMs;
    const { values } = isAhead ? last : source;
    return slot.get() ?? { base: values, typed: values, revision: source.revision };
  };
  const isChanged = ({ base, typed }: FormDraft<Values>): boolean =>
    !reread || Object.keys(changesIn(base, typed, lists)).some((field) => !extra.includes(field));

  /** Resolves to false if the person must first see what someone else has changed. */
  const send = async (
    act: Parameters<Form<Values>['submit']>[0],
    idempotencyKey: string,
  ): Promise<boolean> => {
    const sendOnce = ({ base, typed, revision }: FormDraft<Values>): Promise<unknown> =>
      act({ values: typed, changed: changesIn(base, typed, lists), revision, idempotencyKey });
    const sent = current();
    try {
      await sendOnce(sent);
    } catch (refusal) {
      if (!(reread && hasCode(refusal, 'invalid_transition') && refusal.extra.why === 'stale')) throw refusal;
      const { values: base, revision } = await reread();
      const { values: typed, conflict } = rebase(sent.base, sent.typed, base, lists);
      const rebased = { base, typed, revision };
      // The record already is as this person wants it, as after a reply that was lost.
      if (!isChanged(rebased)) return true;
      if (conflict.theirs.length > 0) {
        slot.set({ ...rebased, conflict });
        return false;
      }
      await sendOnce(rebased);
    }
    return true;
  };

  const submit: Form<Values>['submit'] = async (act) => {
    if (isSending.current) return false;
    isSending.current = true;
    const { unanswered: earlier, typed } = current();
    const key = earlier ?? newIdempotencyKey();
    slot.set({ ...current(), unanswered: key });
    setState({ busy: true });
    try {
      const isMade = await send(act, key);
      if (isMade && reread) {
        const blanks = Object.fromEntries(extra.map((field) => [field, source.values[field]]));
        saved.current = { values: { ...typed, ...blanks }, over: source.revision, at: performance.now() };
      }
      if (isMade) slot.set(undefined);
      setState({ busy: false });
      return isMade;
    } catch (failure) {
      // A refusal of this try says nothing about an earlier one, unless it reports what that one made.
      const isSettled = earlier ? hasCode(failure, 'already_exists', 'agent_exists') : !isUnanswered(failure);
      if (isSettled) slot.set({ ...current(), unanswered: undefined });
      setState({ busy: false, error: failure });
      return false;
    } finally {
      isSending.current = false;
      announceChange();
    }
  };

  const set = (changes: Partial<Values>): void => {
    // What is typed during a save would be thrown away with the draft, so the fields stand still.
    if (isSending.current) setState({ busy: true });
    else slot.set({ ...current(), typed: { ...current().typed, ...changes } });
    if (!isSending.current && isAbout(error, Object.keys(changes))) setState({ busy: false });
  };
  const draft = current();
  return {
    values: draft.typed,
    base: draft.base,
    isChanged: isChanged(draft),
    set,
    field: (field) => ({
      name: field,
      value: draft.typed[field],
      set: (value) => set({ [field]: value } as unknown as Partial<Values>),
    }),
    busy,
    error,
    conflict: draft.conflict,
    isInDoubt: !busy && draft.unanswered !== undefined,
    submit,
    discard() {
      slot.set(undefined);
      setState({ busy: false });
    },
  };
}
