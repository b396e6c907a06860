import { type ComponentChildren, toChildArray, type VNode } from 'preact';
import { useEffect, useId, useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';
import { setQuery, usePlace } from '../router.js';

interface FieldProps {
  label: string;
  value: string;
  set(value: string): void;
  hint?: string;
  placeholder?: string;
  type?: 'text' | 'password';
  required?: boolean;
}

export function Field({ label, hint, set, type, ...rest }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        {...(type === 'password' ? { type } : { type: 'text' })}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        aria-describedby={hint && `${id}-hint`}
        onInput={(event) => set(event.currentTarget.value)}
        {...rest}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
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

export function ChoiceFilter({
  name,
  label,
  options,
}: {
  name: string;
  label: string;
  options: [value: string, text: string][];
}): VNode {
  const id = useId();
  const value = usePlace().query[name] ?? '';
  const listed = options.some(([option]) => option === value) ? options : [...options, [value, value]];
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select
        id={id}
        value={value}
        onChange={(event) => setQuery({ [name]: event.currentTarget.value, cursor: undefined })}
      >
        {listed.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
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
