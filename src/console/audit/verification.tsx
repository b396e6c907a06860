import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../core/errors.js';
import type { LogReport } from '../../log/replay.js';
import { Fingerprint } from '../federation/anchor.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Facts, Panel, Problem } from '../parts/frames.js';
import type { VerifierMessage } from './verifier.js';

function Report({ entries, root, fingerprint, checkpoints }: LogReport): VNode {
  const witnessed = checkpoints.find(({ cosigned_by }) => cosigned_by.length > 0);
  return (
    <>
      <p class="notice good" role="status">
        The log is valid. Its first {entries.toLocaleString('en')}{' '}
        {entries === 1 ? 'entry matches' : 'entries match'} the signed checkpoint.
      </p>
      <Facts
        of={{
          'Cosigned by': witnessed ? (
            <>
              <Chips of={witnessed.cosigned_by} /> for the first {witnessed.size.toLocaleString('en')} entries
            </>
          ) : (
            'No partner yet'
          ),
          'Merkle root': <code>{root}</code>,
          'Node fingerprint': <Fingerprint of={fingerprint} />,
        }}
      />
      <p class="note">
        This node served both the log and this page. For an independent check, run{' '}
        <code>agent-registry audit verify</code> with a fingerprint and a checkpoint that you saved.
      </p>
    </>
  );
}

/** Verifies for as long as it is shown. */
export function Verification({ close }: { close(): void }): VNode {
  const { bearer } = useOperator();
  const [finding, setFinding] = useState<VerifierMessage>();
  useEffect(() => {
    const worker = new Worker(new URL('./verifier.ts', import.meta.url), { type: 'module' });
    const show = (found: VerifierMessage): void => {
      setFinding(found);
      if (!('done' in found)) worker.terminate();
    };
    // A message with a port asks for the token.
    worker.onmessage = ({ data, ports: [port] }: MessageEvent<VerifierMessage & { refused?: string }>) => {
      if (!port) return show(data);
      bearer(data.refused).then(
        (token) => port.postMessage({ token }),
        (error) => show({ error: messageOf(error) }),
      );
    };
    worker.onerror = () =>
      setFinding({ error: 'The verifier stopped. Reload the page, or run `agent-registry audit verify`.' });
    return () => worker.terminate();
  }, [bearer]);
  const running = !finding || 'done' in finding;
  const button = (
    <button type="button" onClick={close}>
      {running ? 'Stop' : 'Close'}
    </button>
  );
  return (
    <Panel
      title="Verification"
      note="Every hash, signature and rule, checked in this browser."
      actions={button}
    >
      {running && (
        <progress aria-label="Entries checked" {...(finding && { value: finding.done, max: finding.size })} />
      )}
      {finding && 'error' in finding && <Problem detail={`Not verified. ${finding.error}`} />}
      {finding && 'report' in finding && <Report {...finding.report} />}
    </Panel>
  );
}
