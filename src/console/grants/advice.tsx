/** What the node has to say about one grant. */
import type { VNode } from 'preact';
import type { Grant, GrantAdvice } from '../../core/api/replies.js';
import { otherRightLines, warningsOf } from '../../core/review/wording.js';
import { revealed } from '../../core/text/printable.js';
import { type Live, useLive } from '../node/live.js';

function useAdvice({ grant_id: id }: Grant): Live<GrantAdvice> {
  return useLive((api, signal) => api('getGrantAdvice', { id, signal }), [id]);
}

function Advice({ head, lines }: { head: string; lines: string[] }): VNode | null {
  if (lines.length === 0) return null;
  return (
    <div class="notice warn" role="status">
      <p>{head}</p>
      <ul class="lines">
        {lines.map((line) => (
          <li key={line}>{revealed(line)}</li>
        ))}
      </ul>
    </div>
  );
}

export function AddedGrantWarnings({ grant }: { grant: Grant }): VNode {
  const { value } = useAdvice(grant);
  return (
    <Advice head={`The grant to ${grant.to} is added.`} lines={value ? warningsOf(grant.to, value) : []} />
  );
}

/** Silence here would read as "none", so a check that is under way or has failed says so. */
export function OtherRights({ grant }: { grant: Grant }): VNode {
  const { value, error } = useAdvice(grant);
  if (error) return <Advice head="The other rights could not be checked." lines={[error]} />;
  if (!value) return <p class="note">Checking for other rights…</p>;
  const lines = otherRightLines(value);
  if (lines.length === 0) return <p class="note">No other right allows the same.</p>;
  return <Advice head="Other rights still allow some or all of that:" lines={lines} />;
}
