import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useForm } from '../forms/form.js';
import { Field } from './fields.js';
import { FormDialog } from './form.js';

interface ConfirmProps {
  verb: string;
  subject: string;
  reason?: 'required' | 'optional';
  /** For what cannot be undone: the subject must be typed out. */
  typed?: boolean;
  danger?: boolean;
  act(reason: string | undefined): Promise<unknown>;
  close(): void;
  children: ComponentChildren;
  /** What stands below the question. */
  advice?: ComponentChildren;
}

/** Asks before a change. */
export function Confirm({
  verb,
  subject,
  reason,
  typed,
  danger,
  act,
  close,
  children,
  advice,
}: ConfirmProps): VNode {
  const title = `${verb} ${subject}`;
  const form = useForm(title, { reason: '' });
  const why = form.values.reason;
  // Typing the subject out shows attention now, so it is not kept in the draft.
  const [name, setName] = useState('');
  const ready = (reason !== 'required' || why.trim() !== '') && (!typed || name.trim() === subject);
  return (
    <FormDialog {...{ form, title, verb, ready, danger, close }} act={() => act(why.trim() || undefined)}>
      <p>{children}</p>
      {advice}
      {reason && (
        <Field
          label={reason === 'required' ? 'Reason' : 'Reason (optional)'}
          hint="It goes in the audit log."
          required={reason === 'required'}
          {...form.field('reason')}
        />
      )}
      {typed && <Field label={`Type ${subject} to confirm`} required value={name} set={setName} />}
    </FormDialog>
  );
}
