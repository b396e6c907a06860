/** A list's filters, which are kept in the address. */
import { type ComponentChildren, toChildArray, type VNode } from 'preact';
import { useEffect, useId, useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';
import { useOperator } from '../node/operator.js';
import type { Suggest } from '../node/suggestions.js';
import { setQuery, usePlace } from '../router.js';
import { Choice, Field } from './fields.js';

/** The values are read anew whenever the filter takes the focus. */
function useSuggestions(suggest: Suggest | undefined, typed: string): [values: string[], read: () => void] {
  const { api } = useOperator();
  const [values, setValues] = useState<string[]>([]);
  const [visits, setVisits] = useState(0);
  useEffect(() => {
    if (visits === 0) return;
    const stop = new AbortController();
    suggest?.(api, stop.signal).then(
      (found) => setValues([...new Set(found)].sort()),
      // The filter works without them, and the list reports a node that does not answer.
      () => {},
    );
    return () => stop.abort();
  }, [api, suggest, visits]);
  const wanted = typed.trim().toLowerCase();
  const matching = values.filter((value) => value.toLowerCase().includes(wanted));
  return [matching.slice(0, BOUNDS.rows), () => setVisits(visits + 1)];
}

interface TextFilterProps {
  name: string;
  label: string;
  placeholder?: string;
  suggest?: Suggest;
}

/** It applies once typing pauses. */
export function TextFilter({ name, suggest, ...rest }: TextFilterProps): VNode {
  const applied = usePlace().query[name] ?? '';
  const [typed, setTyped] = useState<string>();
  const [suggestions, onFocus] = useSuggestions(suggest, typed ?? applied);
  const list = useId();
  useEffect(() => {
    if (typed === undefined) return;
    const timer = setTimeout(() => {
      setQuery({ [name]: typed, cursor: undefined }, { replace: true });
      setTyped((latest) => (latest === typed ? undefined : latest));
    }, BOUNDS.typingMs);
    return () => clearTimeout(timer);
  }, [name, typed]);
  return (
    <>
      <Field value={typed ?? applied} set={setTyped} {...rest} {...(suggest && { list, onFocus })} />
      {suggest && (
        <datalist id={list}>
          {suggestions.map((value) => (
            <option key={value} value={value} />
          ))}
        </datalist>
      )}
    </>
  );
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
