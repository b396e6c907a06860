import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';

/** Text to take elsewhere. `name` says what it is, to tell its button from others. */
export function Copyable({ text, name }: { text: string; name: string }): VNode {
  const block = useRef<HTMLPreElement>(null);
  const [outcome, setOutcome] = useState<'Copied' | 'Selected'>();
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text);
      setOutcome('Copied');
    } catch {
      // A page on plain HTTP has no clipboard.
      if (block.current) getSelection()?.selectAllChildren(block.current);
      setOutcome('Selected');
    }
  };
  return (
    <div class="copyable">
      <pre ref={block}>{text}</pre>
      <button type="button" aria-label={`${outcome ?? 'Copy'} ${name}`} aria-live="polite" onClick={copy}>
        {outcome ?? 'Copy'}
      </button>
    </div>
  );
}
