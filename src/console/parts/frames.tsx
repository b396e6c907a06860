/** What pages are made of: headings, panels, and the states of an answer. */

import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { inPageWords } from '../forms/problems.js';
import type { Live } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { ErrorText } from './error-text.js';

interface Frame {
  title?: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, note, actions, children }: Frame): VNode {
  const { org } = useOperator();
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    document.title = `${title} · ${org}`;
    // The keyboard and screen readers start from the new page, as after a real navigation.
    heading.current?.focus({ preventScroll: true });
  }, [title, org]);
  return (
    <>
      <div class="heading">
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {note && <div class="note">{note}</div>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </>
  );
}

export function Panel({ title, note, actions, children }: Frame): VNode {
  return (
    <section class="panel" aria-label={title}>
      {title && (
        <div class="heading">
          <div>
            <h2>{title}</h2>
            {note && <div class="note">{note}</div>}
          </div>
          {actions && <div class="row">{actions}</div>}
        </div>
      )}
      {children}
    </section>
  );
}

export function Empty({ title, children }: Frame): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Problem({ detail }: { detail: string | undefined }): VNode | null {
  return detail ? (
    <p class="notice bad" role="alert">
      <ErrorText text={inPageWords(detail)} />
    </p>
  ) : null;
}

export function Loaded<T>({
  live,
  children,
}: {
  live: Live<T>;
  children(value: T): ComponentChildren;
}): ComponentChildren {
  if (live.error) return <Problem detail={live.error} />;
  return live.value === undefined ? <p class="note">Loading…</p> : children(live.value);
}

/** Labelled values. One that is undefined or false is left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  const given = Object.entries(of).filter(([, value]) => value !== undefined && value !== false);
  return (
    <dl class="facts">
      {given.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
