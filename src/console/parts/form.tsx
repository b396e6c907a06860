/** Draws a form, in a dialog or within a page. `forms/form.ts` says how to write one. */
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Differences } from '../audit/changes.js';
import { type Form, useForm } from '../forms/form.js';
import type { FormConflict, FormValues } from '../forms/merge.js';
import { type FormProblem, isUnanswered, problemOf } from '../forms/problems.js';
import { ProblemContext, submitting } from './fields.js';
import { Problem } from './frames.js';

export { wordsIn } from '../forms/merge.js';

type FieldLabels = ReadonlyMap<string, string>;

function fieldsIn(form: HTMLFormElement | null): HTMLElement[] {
  return [...(form?.querySelectorAll<HTMLElement>('[data-field]') ?? [])];
}

function ConflictNotice({ conflict, labels }: { conflict: FormConflict; labels: FieldLabels }): VNode {
  const labelOf = (name: string): string => labels.get(name) ?? name.replaceAll('_', ' ');
  const overwritten = conflict.overwritten.map(labelOf).join(' and ');
  const notice = useRef<HTMLDivElement>(null);
  // In a long dialog the buttons stay in view while the end of the form does not.
  useLayoutEffect(() => void notice.current?.scrollIntoView({ block: 'nearest' }), [conflict]);
  return (
    <div ref={notice} class="notice warn conflict" role="alert">
      <p>Not saved: someone else changed this while you were editing.</p>
      <Differences of={conflict.theirs.map((change) => ({ ...change, field: labelOf(change.field) }))} />
      <p>
        {overwritten
          ? `Your typing is kept. Saving it replaces their ${overwritten}.`
          : 'The form now has their change and yours.'}{' '}
        Check it, and save again.
      </p>
    </div>
  );
}

interface InlineFormProps<Values> {
  form: Form<Values>;
  act: Parameters<Form<Values>['submit']>[0];
  ready?: boolean;
  /** Runs once the change is made. */
  done?(): void;
  /** It changes nothing, so a lost reply leaves no doubt. */
  readOnly?: boolean;
  /** What stands below the fields and the notices. */
  buttons: ComponentChildren;
  children: ComponentChildren;
}

export function InlineForm<Values>(props: InlineFormProps<Values>): VNode {
  const { form, act, ready = true, done, readOnly, buttons, children } = props;
  const element = useRef<HTMLFormElement>(null);
  const [{ problem, labels }, setShown] = useState<{ problem?: FormProblem; labels: FieldLabels }>({
    labels: new Map(),
  });
  // Only the drawn form knows which fields it has now, and what they are called.
  useLayoutEffect(() => {
    const fields = fieldsIn(element.current);
    const labelIn = (field: HTMLElement): string =>
      field.querySelector('label, legend')?.textContent?.replace(' (optional)', '') ?? '';
    const named = new Map(fields.map((field) => [field.dataset.field ?? '', labelIn(field)]));
    const found = form.error === undefined ? undefined : problemOf(form.error, named);
    setShown({ problem: found, labels: named });
    const field = fields.find(({ dataset }) => dataset.field === found?.field);
    field?.closest('details')?.setAttribute('open', '');
    field?.querySelector<HTMLElement>('input, textarea, select')?.focus();
  }, [form.error, form.conflict]);
  // A draft that comes back must not hide what was typed in a folded section.
  useLayoutEffect(() => {
    const { values, base } = form as Form<FormValues>;
    for (const field of fieldsIn(element.current)) {
      const name = field.dataset.field ?? '';
      if (values[name] !== base[name]) field.closest('details')?.setAttribute('open', '');
    }
  }, []);
  const isInDoubt = form.isInDoubt && !readOnly;
  const submit = async (): Promise<void> => {
    if (ready && form.isChanged && (await form.submit(act))) done?.();
  };
  const clearIfEdited = ({ target }: Event): void => {
    const edited = (target as HTMLElement).closest<HTMLElement>('[data-field]')?.dataset.field;
    if (edited !== undefined && edited === problem?.field) setShown({ labels });
  };
  return (
    <form ref={element} aria-busy={form.busy} onInput={clearIfEdited} onSubmit={submitting(submit)}>
      <ProblemContext.Provider value={problem}>{children}</ProblemContext.Provider>
      {form.conflict && <ConflictNotice conflict={form.conflict} labels={labels} />}
      <div class="stack foot">
        {isInDoubt && (
          <p class="notice warn" role="alert">
            The node’s answer did not arrive, so the change may have been made. Trying again will not make it
            twice.
          </p>
        )}
        {!problem?.field && !(isInDoubt && isUnanswered(form.error)) && <Problem detail={problem?.text} />}
        {buttons}
      </div>
    </form>
  );
}

interface FormDialogProps<Values> {
  /** A dialog without fields needs none. */
  form?: Form<Values>;
  title: string;
  /** What the button that submits it says. */
  verb: string;
  ready?: boolean;
  danger?: boolean;
  wide?: boolean;
  act: Parameters<Form<Values>['submit']>[0];
  close(): void;
  children: ComponentChildren;
}

/**
 * It closes only once `act` has succeeded or the person gives up, so an error loses nothing that was typed.
 * A native dialog keeps the focus in, closes on Escape, and gives the focus back.
 */
export function FormDialog<Values extends FormValues>(props: FormDialogProps<Values>): VNode {
  const fieldless = useForm(props.title, {} as Values);
  const { form = fieldless, title, verb, ready = true, danger, wide, act, close, children } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const isLeaving = useRef(false);
  const id = useId();
  const [wasCancelled, setWasCancelled] = useState(false);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  useLayoutEffect(() => setWasCancelled(false), [form.busy]);
  const leave = (): void => {
    isLeaving.current = true;
    dialog.current?.close();
    close();
  };
  const cancel = (event: Event): void => {
    // A file picker's own `cancel` bubbles up to here.
    if (isLeaving.current || event.target !== event.currentTarget) return;
    event.preventDefault();
    if (form.busy) {
      setWasCancelled(true);
      // A browser lets a page refuse only the first Escape.
      if (!dialog.current?.open) dialog.current?.showModal();
    } else {
      form.discard();
      leave();
    }
  };
  const buttons = (
    <>
      {wasCancelled && (
        <p class="notice warn" role="alert">
          It is too late to cancel: the change has been sent. Waiting for the node’s answer.
        </p>
      )}
      <div class="row end">
        <button type="button" onClick={cancel}>
          {form.isInDoubt ? 'Close' : 'Cancel'}
        </button>
        <button
          type="submit"
          class={danger ? 'danger' : 'primary'}
          disabled={!ready || !form.isChanged || form.busy}
        >
          {verb}
        </button>
      </div>
    </>
  );
  return (
    <dialog
      ref={dialog}
      class={wide ? 'wide' : undefined}
      aria-labelledby={id}
      onCancel={cancel}
      onClose={cancel}
    >
      <InlineForm {...{ form, act, ready, buttons }} done={leave}>
        <h2 id={id}>{title}</h2>
        {children}
      </InlineForm>
    </dialog>
  );
}
