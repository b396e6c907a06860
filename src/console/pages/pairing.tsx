import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Diagnosis, Peer } from '../../core/api/replies.js';
import { anchorText, Checks, Fingerprint, readAnchor } from '../federation/anchor.js';
import { ClaimsChoice } from '../federation/claims.js';
import { SHARE_HINT } from '../federation/policy.js';
import { SharedCallsChoice } from '../federation/shared-calls.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { usePeers } from '../node/peers.js';
import { Field, submitting } from '../parts/fields.js';
import { wordsIn } from '../parts/form.js';
import { Facts, Loaded, Page, Panel, Problem } from '../parts/frames.js';
import { navigate, pathTo } from '../router.js';

type DiagnosedAnchor = NonNullable<Diagnosis['anchor']>;

function OurAnchor({ anchor }: { anchor: DiagnosedAnchor }): VNode {
  const [copied, setCopied] = useState(false);
  const action = useAction();
  const copy = async (): Promise<void> => {
    if (!navigator.clipboard)
      throw new Error('This browser copies only over HTTPS. Select the anchor and copy it.');
    await navigator.clipboard.writeText(anchorText(anchor));
    setCopied(true);
  };
  return (
    <>
      <pre>{anchorText(anchor)}</pre>
      <Facts of={{ 'Your fingerprint': <Fingerprint of={anchor.fingerprint} /> }} />
      <Problem detail={action.error} />
      <div class="row">
        <button type="button" onClick={() => action.run(copy)}>
          Copy anchor
        </button>
        <span role="status" class="note">
          {copied && 'Copied.'}
        </span>
      </div>
    </>
  );
}

function Compare({ anchor, listed }: { anchor: DiagnosedAnchor; listed?: Peer }): VNode {
  const { api } = useOperator();
  const [compared, setCompared] = useState(false);
  const [share, setShare] = useState('*');
  const [chosen, setChosen] = useState<boolean>();
  // Pairing again keeps the setting, unless the admin picks the other.
  const trustClaims = chosen ?? listed?.trust_claims ?? false;
  const [chosenForCalls, setShareCalls] = useState<boolean>();
  const shareCalls = chosenForCalls ?? listed?.share_calls ?? true;
  const action = useAction();
  const trust = async (): Promise<void> => {
    const policy = { share: wordsIn(share), trust_claims: trustClaims, share_calls: shareCalls };
    await api('addPeer', { body: { ...anchor, ...policy } });
    navigate(pathTo('federation/peers', anchor.org));
  };
  return (
    <form onSubmit={submitting(() => compared && action.run(trust))}>
      <Facts
        of={{
          Organisation: anchor.org,
          Address: anchor.url,
          'Their fingerprint': <Fingerprint of={anchor.fingerprint} />,
        }}
      />
      <label class="check">
        <input
          type="checkbox"
          checked={compared}
          onChange={(event) => setCompared(event.currentTarget.checked)}
        />
        Their operator gave me the same fingerprint, over a channel that I trust.
      </label>
      <ClaimsChoice org={anchor.org} trustClaims={trustClaims} set={setChosen} />
      <SharedCallsChoice shares={shareCalls} set={setShareCalls} />
      <Field label="Share" hint={SHARE_HINT} value={share} set={setShare} />
      <Problem detail={action.error} />
      <div class="row">
        <button type="submit" class="primary" disabled={!compared || action.busy}>
          Trust {anchor.org}
        </button>
      </div>
    </form>
  );
}

export function PairingPage(): VNode {
  const { api } = useOperator();
  const ours = useLive((call, signal) => call('getAnchor', { signal }), []);
  const peers = usePeers();
  const [pasted, setPasted] = useState('');
  const [found, setFound] = useState<Diagnosis & { pasted: string }>();
  const action = useAction();
  const check = async (): Promise<void> => {
    setFound(undefined);
    setFound({ ...(await api('diagnose', { body: readAnchor(pasted) })), pasted });
  };
  const current = found?.pasted === pasted ? found : undefined;
  // Neither side trusts the other before pairing, so that is not shown as a fault.
  const checks = current?.checks.filter(({ check }) => !check.endsWith('_trust')) ?? [];
  const theirs = checks.every(({ ok }) => ok) && current?.anchor;
  return (
    <Page title="Pair with a partner" note="Both operators take these steps, in either order.">
      <Panel title="1. Share your anchor" note="Send it to their operator. It holds no secret.">
        <Loaded live={ours}>{(anchor) => <OurAnchor anchor={anchor} />}</Loaded>
      </Panel>
      <Panel title="2. Paste theirs">
        <form onSubmit={submitting(() => action.run(check))}>
          <Field
            label="Their anchor"
            hint="Or just the address of their node."
            required
            value={pasted}
            set={setPasted}
          />
          <div class="row">
            <button type="submit" class={theirs ? undefined : 'primary'}>
              {action.busy ? 'Checking…' : 'Check anchor'}
            </button>
          </div>
        </form>
        <Problem detail={action.error} />
        {current && <Checks checks={checks} />}
      </Panel>
      <Panel
        title="3. Compare fingerprints"
        note={!theirs && 'Their fingerprint appears here once the anchor passes its checks.'}
      >
        {theirs && <Compare anchor={theirs} listed={peers.value?.find(({ org }) => org === theirs.org)} />}
      </Panel>
    </Page>
  );
}
