import type { VNode } from 'preact';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallGap } from '../../core/calls/record.js';
import { gapSentence } from '../../core/calls/wording.js';
import { revealed } from '../../core/text/printable.js';
import { useOperator } from '../node/operator.js';
import { ErrorText } from '../parts/error-text.js';
import { exactly } from '../parts/time.js';

const GAPS_IN_SIGHT = 3;

function GapList({ gaps }: { gaps: CallGap[] }): VNode {
  return (
    <ul class="lines">
      {gaps.map((gap) => (
        <li key={JSON.stringify(gap)}>{gapSentence(gap, exactly)}</li>
      ))}
    </ul>
  );
}

function Failures({ failures }: Pick<CallPage, 'failures'>): VNode {
  // A person with no role can do nothing about the causes, and may have no consent at any of these partners.
  if (useOperator().role === null)
    return (
      <p class="note">
        If anything acted for you at {failures.map(({ org }) => org).join(', ')}, those calls cannot be shown
        here.
      </p>
    );
  return (
    <>
      {failures.map(({ org, detail }) => (
        <p key={org} class="notice bad">
          <strong>The calls at {org} are missing.</strong> <ErrorText text={revealed(detail)} />
        </p>
      ))}
    </>
  );
}

/** What an answer lacks. It stands above the records, wherever they are shown. */
export function Omissions({ gaps, failures }: Pick<CallPage, 'gaps' | 'failures'>): VNode {
  const rest = gaps.slice(GAPS_IN_SIGHT);
  return (
    <>
      {failures.length > 0 && <Failures failures={failures} />}
      {gaps.length > 0 && (
        <div class="notice warn gaps">
          <strong>The record has {gaps.length === 1 ? 'a gap' : `${gaps.length} gaps`}.</strong>
          <GapList gaps={gaps.slice(0, GAPS_IN_SIGHT)} />
          {rest.length > 0 && (
            <details>
              <summary>{rest.length} more</summary>
              <GapList gaps={rest} />
            </details>
          )}
        </div>
      )}
    </>
  );
}
