import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Peer } from '../../core/api/replies.js';
import { messageOf } from '../../core/errors.js';
import { verifyEvidence } from '../../core/federation/evidence.js';
import { describeRestore } from '../../core/federation/restore-statement.js';
import { useDraft } from '../forms/drafts.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { download } from '../parts/download.js';
import { Panel } from '../parts/frames.js';
import { When } from '../parts/time.js';

type Record = NonNullable<Peer['quarantine']>;

function findingOf(evidence: Record['evidence'], fingerprint: string): string {
  try {
    const { kind, earlier_size, later_size, by_compromised_key } = verifyEvidence(evidence, fingerprint);
    const fault = kind === 'rollback' ? 'a rollback' : 'a fork';
    const caveat = by_compromised_key ? ' It rests on a key that the partner has marked as stolen.' : '';
    return `Checked in this browser, the evidence proves ${fault}: the partner signed a log of ${earlier_size} entries, and then one of ${later_size} that does not extend it.${caveat}`;
  } catch (error) {
    return messageOf(error);
  }
}

export function Quarantine({
  peer: { org, fingerprint, restore, state },
  record: { at, evidence },
}: {
  peer: Peer;
  record: Record;
}): VNode {
  const { api, may } = useOperator();
  const [asking, setAsking] = useDraft<boolean>('readmitting');
  const finding = useMemo(() => findingOf(evidence, fingerprint), [at, fingerprint]);
  const actions = (
    <>
      <button
        type="button"
        onClick={() => download(`${org}-evidence.json`, 'application/json', [JSON.stringify(evidence)])}
      >
        Download evidence
      </button>
      {state === 'quarantined' && may('readmitPeer') && (
        <button type="button" onClick={() => setAsking(true)}>
          Readmit…
        </button>
      )}
    </>
  );
  return (
    <Panel
      title="Quarantine"
      note={
        <>
          Its agents stopped resolving <When at={at} />.
          {state !== 'quarantined' && ' If you pair with the same node again, it is still quarantined.'}
        </>
      }
      actions={actions}
    >
      <p class="notice bad">{finding}</p>
      <p>{describeRestore(org, restore)}</p>
      <div class="columns">
        <div class="stack">
          <h3>Earlier checkpoint</h3>
          <pre>{evidence.earlier}</pre>
        </div>
        <div class="stack">
          <h3>Later checkpoint</h3>
          <pre>{evidence.later}</pre>
        </div>
      </div>
      {asking && (
        <Confirm
          verb="Readmit"
          subject={org}
          reason="required"
          act={(reason = '') => api('readmitPeer', { id: org, body: { reason } })}
          close={() => setAsking()}
        >
          This accepts the history that it shows now. Ask its operator first, and compare the time of any
          restore. {describeRestore(org, restore)}
        </Confirm>
      )}
    </Panel>
  );
}
