/** What `grant add` and `grant remove` say besides. It goes to stderr, and changes no exit code. */
import type { Grant, GrantAdvice, Registry } from '../client/index.js';
import { hasCode, messageOf } from '../core/errors.js';
import { otherRightLines, warningsOf } from '../core/review/wording.js';
import { note } from './output.js';

export async function adviseOnAdded(grants: Registry['grants'], grant: Grant): Promise<void> {
  const advice = await adviceOn(grants, grant);
  for (const warning of advice ? warningsOf(grant.to, advice) : []) note(`warning: ${warning}`);
}

export async function adviseOnRemoved(
  grants: Registry['grants'],
  grant: Grant,
  what = 'that',
): Promise<void> {
  const advice = await adviceOn(grants, grant);
  const lines = advice ? otherRightLines(advice) : [];
  if (lines.length > 0)
    note(`warning: Other rights still allow some or all of ${what}:`, ...lines.map((line) => `  ${line}`));
}

/** The change is made, so a failure here must not look like a failure to make it. An earlier node has no advice. */
function adviceOn(grants: Registry['grants'], { grant_id }: Grant): Promise<GrantAdvice | undefined> {
  return grants.advice(grant_id).catch((error) => {
    if (!hasCode(error, 'route_not_found'))
      note(`warning: The other rights could not be checked. ${messageOf(error)}`);
    return undefined;
  });
}
