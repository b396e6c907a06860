/** Anchors as people pass them around, and what a check of one found. */

import type { VNode } from 'preact';
import type { Diagnosis } from '../../core/api/replies.js';
import { wordFor } from '../../core/remedies.js';
import { Badge } from '../parts/badges.js';

export function anchorText({ org, url, fingerprint }: NonNullable<Diagnosis['anchor']>): string {
  return JSON.stringify({ org, url, fingerprint });
}

/** Reads an anchor in JSON, as the command line prints it, or just the address of a node or its console. */
export function readAnchor(text: string): { url: string; fingerprint?: string; org?: string } {
  const url =
    /https?:\/\/[^\s"',]+/.exec(text)?.[0] ?? /^\s*([\w-]+(\.[\w-]+)+(:\d+)?(\/\S*)?)\s*$/.exec(text)?.[1];
  if (!url)
    throw new Error(
      "That holds no address. Paste the partner's anchor, or the address of its node or console.",
    );
  return { url, fingerprint: /sha256:[0-9a-f]+/i.exec(text)?.[0], org: /"org":\s*"([^"]+)"/.exec(text)?.[1] };
}

/** In groups, to be read aloud. It still copies as one word. */
export function Fingerprint({ of }: { of: string }): VNode {
  const groups = [...of.matchAll(/^sha256:|.{1,8}/g)];
  return (
    <code class="fingerprint">
      {groups.map(({ 0: group, index }) => (
        <span key={index}>{group}</span>
      ))}
    </code>
  );
}

export function Checks({ checks }: Pick<Diagnosis, 'checks'>): VNode {
  return (
    <ul class="checks">
      {checks.map(({ check, ok, detail }) => (
        <li key={check}>
          <Badge of={ok ? 'passed' : 'failed'} /> <span>{wordFor('console', detail)}</span>
        </li>
      ))}
    </ul>
  );
}
