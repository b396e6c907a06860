/** What an entry changed. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../core/errors.js';
import type { LoggedWrite } from '../../core/log/entry.js';
import { useOperator } from '../node/operator.js';
import { type Difference, differences } from './differences.js';
import { type ListedEntry, readEntry } from './entries.js';
import { comparedWritesOf, termsOf } from './terms.js';

export function Differences({ of }: { of: Difference[] }): VNode | null {
  if (of.length === 0) return null;
  return (
    <ul class="differences">
      {of.map(({ field, removed, added }) => (
        <li key={field}>
          <span class="note">{field}</span>
          {removed.map((text) => (
            <del key={text} class="bad clamp" title={text}>
              − {text}
            </del>
          ))}
          {added.map((text) => (
            <ins key={text} class="good clamp" title={text}>
              + {text}
            </ins>
          ))}
        </li>
      ))}
    </ul>
  );
}

/** Compares a record with the one that it replaced. An entry never changes, so this reads once. */
function Change({ entry, write }: { entry: ListedEntry; write: LoggedWrite }): VNode | null {
  const { api } = useOperator();
  const [earlier, setEarlier] = useState<{ terms?: Record<string, unknown>; error?: string }>();
  useEffect(() => {
    if (write.replaces === null) return;
    const stop = new AbortController();
    readEntry(api, write.replaces, entry.agent_id, stop.signal)
      .then(({ records }) => {
        const before = records.find(({ kind, id }) => kind === write.kind && id === write.id);
        if (!before) throw new Error(`Entry ${write.replaces} does not hold it.`);
        setEarlier({ terms: termsOf(before as LoggedWrite) });
      })
      .catch((error) => stop.signal.aborted || setEarlier({ error: messageOf(error) }));
    return () => stop.abort();
  }, [api, entry.seq]);
  if (earlier?.error) return <small>The earlier version could not be read. {earlier.error}</small>;
  const before = write.replaces === null ? {} : earlier?.terms;
  return before ? <Differences of={differences(before, termsOf(write, write.replaces === null))} /> : null;
}

export function Changes({ entry }: { entry: ListedEntry }): VNode {
  return (
    <>
      {comparedWritesOf(entry).map((write) => (
        <Change key={write.kind} entry={entry} write={write} />
      ))}
    </>
  );
}
