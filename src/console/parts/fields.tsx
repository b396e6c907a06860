import { type ComponentChildren, toChildArray, type VNode } from 'preact';
import { useEffect, useId, useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';
import { setQuery, usePlace } from '../router.js';

interface Control<Value> {
  label: string;
  value: Value;
  set(value: Value): void;
  hint?: string;
}

interface LabelledProps extends Pick<Control<string>, 'label' | 'hint'> {
  /** Draws the control, with the attributes that tie it to its label and its hint. */
  children(ids: { id: string; 'aria-describedby': string | undefined }): VNode;
}

export function Labelled({ label, hint, children }: LabelledProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface FieldProps extends Control<string> {
  placeholder?: string;
  /** A `long` field has several lines. */
  type?: 'text' | 'password' | 'long';
  required?: boolean;
}

export function Field({ label, hint, set, type = 'text', ...rest }: FieldProps): VNode {
  const onInput = (event: { currentTarget: { value: string } }): void => set(event.currentTarget.value);
  const shared = { autocomplete: 'off', autocapitalize: 'off', spellcheck: false, onInput, ...rest } as const;
  return (
    <Labelled label={label} hint={hint}>
      {(ids) =>
        type === 'long' ? (
          <textarea rows={3} {...ids} {...shared} />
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
  value,
  set,
  options,
}: ChoiceProps<Value>): VNode {
  return (
    <Labelled label={label} hint={hint}>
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
export function Radios<Value extends string>({ label, value, set, options }: ChoiceProps<Value>): VNode {
  const name = useId();
  return (
    <fieldset>
      <legend>{label}</legend>
      {Object.entries<string>(options).map(([option, text]) => (
        <label key={option} class="check">
          <input type="radio" name={name} checked={option === value} onChange={() => set(option as Value)} />
          {text}
        </label>
      ))}
    </fieldset>
  );
}

/** The texts of a form, and a function that gives a `Field` its `value` and `set`. */
export function useFields<Name extends string>(initial: Record<Name, string>) {
  const [typed, setTyped] = useState(initial);
  const field = (name: Name): Pick<Control<string>, 'value' | 'set'> => ({
    value: typed[name],
    set: (value) => setTyped((before) => ({ ...before, [name]: value })),
  });
  return [typed, field] as const;
}

/** A filter that is kept in the address, once typing pauses. */
export function TextFilter({ name, ...rest }: { name: string; label: string; placeholder?: string }): VNode {
  const applied = usePlace().query[name] ?? '';
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    if (typed === undefined) return;
    const timer = setTimeout(() => {
      setQuery({ [name]: typed, cursor: undefined }, { replace: true });
      setTyped((latest) => (latest === typed ? undefined : latest));
    }, BOUNDS.typingMs);
    return () => clearTimeout(timer);
  }, [name, typed]);
  return <Field value={typed ?? applied} set={setTyped} {...rest} />;
}

interface ChoiceFilterProps {
  name: string;
  label: string;
  options: Record<string, string>;
}

export function ChoiceFilter({ name, label, options }: ChoiceFilterProps): VNode {
  const value = usePlace().query[name] ?? '';
  const listed = Object.hasOwn(options, value) ? options : { ...options, [value]: value };
  const set = (chosen: string): void => setQuery({ [name]: chosen, cursor: undefined });
  return <Choice label={label} value={value} set={set} options={listed} />;
}

/** A narrow screen shows the first filter, and the rest behind a button that counts those in use. */
export function Filters({ children }: { children: ComponentChildren }): VNode {
  const [first, ...rest] = toChildArray(children) as VNode<{ name: string }>[];
  const { query } = usePlace();
  const [open, setOpen] = useState(false);
  const used = rest.filter(({ props }) => query[props.name]).length;
  return (
    <search class="filters">
      {first}
      <button type="button" class="narrow" aria-expanded={open} onClick={() => setOpen(!open)}>
        Filters{used > 0 && ` (${used})`}
      </button>
      <div class={open ? 'more open' : 'more'}>{rest}</div>
    </search>
  );
}

export function submitting(work: () => unknown): (event: Event) => void {
  return (event) => {
    event.preventDefault();
    work();
  };
}
