/** Every page, with its filters, has an address below `<node>/console/`. */
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { NODE_URL } from './node/api.js';
import { leavePlace, remembered } from './place.js';

const ROOT = new URL(`${NODE_URL}/console/`).pathname;

export function navigate(to: string, { replace = false } = {}): void {
  leavePlace();
  const isSamePage = new URL(ROOT + to, location.href).pathname === location.pathname;
  history[replace ? 'replaceState' : 'pushState'](isSamePage ? remembered() : null, '', ROOT + to);
  if (!isSamePage) scrollTo(0, 0);
  dispatchEvent(new PopStateEvent('popstate'));
}

export function pathTo(section: string, id: string): string {
  return `${section}/${encodeURIComponent(id).replaceAll('%40', '@')}`;
}

/** Sets the page's filters. An empty value removes one. */
export function setQuery(changes: Record<string, string | undefined>, { replace = false } = {}): void {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  navigate(location.pathname.slice(ROOT.length) + (query.size > 0 ? `?${query}` : ''), { replace });
}

export function usePlace(): { steps: string[]; query: Record<string, string | undefined> } {
  const [, setHref] = useState(location.href);
  useEffect(() => {
    const update = (): void => setHref(location.href);
    addEventListener('popstate', update);
    return () => removeEventListener('popstate', update);
  }, []);
  return {
    // The node has refused any path that does not decode.
    steps: location.pathname.slice(ROOT.length).split('/').filter(Boolean).map(decodeURIComponent),
    query: Object.fromEntries(new URLSearchParams(location.search)),
  };
}

interface LinkProps {
  to: string;
  class?: string;
  current?: boolean;
  children: ComponentChildren;
}

export function Link({ to, current, ...rest }: LinkProps): VNode {
  const follow = (event: MouseEvent): void => {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(to);
  };
  return <a href={ROOT + to} aria-current={current ? 'page' : undefined} onClick={follow} {...rest} />;
}
