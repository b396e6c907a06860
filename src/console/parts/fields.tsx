import { createContext, type VNode } from 'preact';
import { useContext, useId } from 'preact/hooks';
import type { FormProblem } from '../forms/problems.js';
import { ErrorText } from './error-text.js';

interface Control<Value> {
  label: string;
  value: Value;
  set(value: Value): void;
  hint?: string;
  /** The path of the API's field, so that an error about it stands here. */
  name?: string;
}

/** The error of the form around a field. */
export const ProblemContext = createContext<FormProblem | undefined>(undefined);

function useError(name: string | undefined): string | undefined {
  const problem = useContext(ProblemContext);
  return name !== undefined && problem?.field === name ? problem.text : undefined;
}

function FieldError({ id, text }: { id?: string; text: string | undefined }): VNode | null {
  return text ? (
    <small id={id} class="error" role="alert">
      <ErrorText text={text} />
    </small>
  ) : null;
}

interface LabelledProps extends Pick<Control<string>, 'label' | 'hint' | 'name'> {
  /** Draws the control, with the attributes that tie it to its label, its hint and its error. */
  children(ids: {
    id: string;
    'aria-describedby': string | undefined;
    'aria-invalid': true | undefined;
  }): VNode;
}

export function Labelled({ label, hint, name, children }: LabelledProps): VNode {
  const id = useId();
  const error = useError(name);
  const described = [error && `${id}-error`, hint && `${id}-hint`].filter(Boolean).join(' ');
  return (
    <div class="field" data-field={name}>
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': described || undefined, 'aria-invalid': error ? true : undefined })}
      <FieldError id={`${id}-error`} text={error} />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface FieldProps extends Control<string> {
  placeholder?: string;
  /** A `long` field has several lines. */
  type?: 'text' | 'password' | 'long';
  required?: boolean;
  /** The ID of a list of suggestions. */
  list?: string;
  onFocus?(): void;
}

export function Field({ label, hint, name, set, type = 'text', ...rest }: FieldProps): VNode {
  const onInput = (event: { currentTarget: { value: string } }): void => set(event.currentTarget.value);
  const shared = { autocomplete: 'off', autocapitalize: 'off', spellcheck: false, onInput, ...rest } as const;
  return (
    <Labelled label={label} hint={hint} name={name}>
      {(ids) =>
        type === 'long' ? (
          <textarea rows={Math.min(12, Math.max(3, rest.value.split('\n').length))} {...ids} {...shared} />
        ) : (
          <input {...(type === 'password' ? { type } : { type })} {...ids} {...shared} />
        )
      }
    </Labelled>
  );
}

type ChoiceProps<Value extends string> = Control<Value> & { options: Record<Value, string> };

export function Choice<Value extends string>({
  label,
  hint,
  name,
  value,
  set,
  options,
}: ChoiceProps<Value>): VNode {
  return (
    <Labelled label={label} hint={hint} name={name}>
      {(ids) => (
        <select {...ids} value={value} onChange={(event) => set(event.currentTarget.value as Value)}>
          {Object.entries<string>(options).map(([option, text]) => (
            <option key={option} value={option}>
              {text}
            </option>
          ))}
        </select>
      )}
    </Labelled>
  );
}

/** A choice whose options are all in sight. */
export function Radios<Value extends string>({
  label,
  name,
  value,
  set,
  options,
}: ChoiceProps<Value>): VNode {
  const group = useId();
  return (
    <fieldset data-field={name}>
      <legend>{label}</legend>
      {Object.entries<string>(options).map(([option, text]) => (
        <label key={option} class="check">
          <input type="radio" name={group} checked={option === value} onChange={() => set(option as Value)} />
          {text}
        </label>
      ))}
      <FieldError text={useError(name)} />
    </fieldset>
  );
}

export function Checkbox({ label, name, value, set }: Control<boolean>): VNode {
  return (
    <div data-field={name}>
      <label class="check">
        <input type="checkbox" checked={value} onChange={(event) => set(event.currentTarget.checked)} />
        {label}
      </label>
      <FieldError text={useError(name)} />
    </div>
  );
}

export function submitting(work: () => unknown): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    work();
  };
}
