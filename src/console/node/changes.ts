/** Follows the node's events, and tells every open view to read again. */
import { useEffect, useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';
import type { Api } from './api.js';

const listeners = new Set<() => void>();

export function onChange(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function announceChange(): void {
  for (const listener of listeners) listener();
}

/** A hidden tab asks nothing: browsers allow a host only six connections, and each stream takes one. */
export function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const update = (): void => setVisible(!document.hidden);
    document.addEventListener('visibilitychange', update);
    return () => document.removeEventListener('visibilitychange', update);
  }, []);
  return visible;
}

export type EventStreamState = 'connecting' | 'live' | 'offline';

export function useEvents({ api, recheck }: { api: Api; recheck(): Promise<void> }): EventStreamState {
  const [connection, setConnection] = useState<EventStreamState>('connecting');
  const visible = useVisible();
  useEffect(() => {
    if (!visible) return setConnection('connecting');
    const stop = new AbortController();
    let timer: number | undefined;
    const follow = async (): Promise<void> => {
      let liveSince = Number.POSITIVE_INFINITY;
      // A change of role ends the stream.
      void recheck();
      try {
        const events = await api('followEvents', { signal: stop.signal });
        liveSince = performance.now();
        setConnection('live');
        announceChange();
        for await (const _event of events) announceChange();
      } catch {
        // The views ask again below, and show the cause.
      }
      if (stop.signal.aborted) return;
      // A stream ends with the token that opened it, which is no outage.
      if (performance.now() - liveSince > BOUNDS.reconnectMs) return follow();
      setConnection('offline');
      announceChange();
      timer = window.setTimeout(follow, BOUNDS.reconnectMs);
    };
    void follow();
    return () => {
      stop.abort();
      clearTimeout(timer);
    };
  }, [api, visible]);
  return connection;
}
