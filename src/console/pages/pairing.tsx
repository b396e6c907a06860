import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Diagnosis, Peer } from '../../core/api/replies.js';
import { whatPartnerSees } from '../../core/federation/disclosed.js';
import { LIMITS } from '../../core/limits.js';
import { findNodeUrl } from '../../core/names/names.js';
import { anchorText, Checks, Fingerprint, readAnchor } from '../federation/anchor.js';
import { ClaimsChoice } from '../federation/claims.js';
import { PATTERNS, SHARE_HINT } from '../federation/policy.js';
import { SharedCallsChoice } from '../federation/shared-calls.js';
import { useDraft } from '../forms/drafts.js';
import { type Submission, useEditForm, useForm } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { useAction } from '../node/action.js';
import type { Api } from '../node/api.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Checkbox, Field } from '../parts/fields.js';
import { InlineForm, wordsIn } from '../parts/form.js';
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

type PairingTerms = Pick<Peer, 'share' | 'trust_claims' | 'share_calls' | 'revision'>;

/** No listed peer has revision 0, so the node refuses these if another admin has paired meanwhile. */
const SUGGESTED: PairingTerms = { share: ['*'], trust_claims: false, share_calls: true, revision: 0 };

async function termsWith(api: Api, org: string): Promise<PairingTerms> {
  let cursor: string | undefined;
  do {
    const page = await api('listPeers', { query: { cursor, limit: LIMITS.pageMax } });
    const listed = page.peers.find((peer) => peer.org === org);
    if (listed) return listed;
    cursor = page.next_cursor;
  } while (cursor);
  return SUGGESTED;
}

interface CompareProps {
  anchor: DiagnosedAnchor;
  terms: PairingTerms;
  done(): void;
}

function Compare({ anchor, terms, done }: CompareProps): VNode {
  const { api } = useOperator();
  const form = useEditForm(`pair ${anchor.org} ${anchor.fingerprint}`, {
    record: terms,
    reread: () => termsWith(api, anchor.org),
    valuesOf: ({ share, trust_claims, share_calls }) => ({
      compared: false,
      share: share.join(', '),
      trust_claims,
      share_calls,
    }),
    lists: { share: PATTERNS },
  });
  const { values, field } = form;
  const trust = ({ values: all, changed, revision }: Submission<typeof form>): Promise<unknown> => {
    // Pairing again keeps every term that the admin leaves as it is.
    const { share, trust_claims, share_calls } = revision === SUGGESTED.revision ? all : changed;
    const policy = { share: share === undefined ? undefined : wordsIn(share), trust_claims, share_calls };
    return api('addPeer', { body: { ...anchor, ...policy, revision } });
  };
  const buttons = (
    <div class="row">
      <button type="submit" class="primary" disabled={!values.compared || form.busy}>
        Trust {anchor.org}
      </button>
    </div>
  );
  return (
    <InlineForm form={form} ready={values.compared} act={trust} done={done} buttons={buttons}>
      <Facts
        of={{
          Organisation: anchor.org,
          Address: anchor.url,
          'Their fingerprint': <Fingerprint of={anchor.fingerprint} />,
        }}
      />
      <Checkbox
        label="Their operator gave me the same fingerprint, over a channel that I trust."
        {...field('compared')}
      />
      {terms !== SUGGESTED && (
        <p class="note">You have paired with {anchor.org} before. These are the terms that it has.</p>
      )}
      <ClaimsChoice org={anchor.org} trustClaims={values.trust_claims} set={field('trust_claims').set} />
      <SharedCallsChoice shares={values.share_calls} set={field('share_calls').set} />
      <Field label="Share" hint={SHARE_HINT} {...field('share')} />
      <p class="note">
        {whatPartnerSees(anchor.org, { share: wordsIn(values.share), share_calls: values.share_calls }).join(
          ' ',
        )}
      </p>
    </InlineForm>
  );
}

export function PairingPage(): VNode {
  const { api } = useOperator();
  const ours = useLive((call, signal) => call('getAnchor', { signal }), []);
  // The text outlives its check, so it is a draft of its own.
  const [draft, setDraft] = useDraft<{ typed: string; hasPassed?: true }>('their anchor');
  const pasted = draft?.typed ?? '';
  const form = useForm('check anchor', {});
  const [found, setFound] = useState<Diagnosis & { pasted: string; terms?: PairingTerms }>();
  const check = async (): Promise<void> => {
    setFound(undefined);
    const { url: typed, ...claimed } = atField('url', () => readAnchor(pasted));
    const url = await findNodeUrl(
      typed,
      async (each) => (await api('diagnose', { body: { url: each } })).anchor,
    );
    const diagnosis = await api('diagnose', { body: { ...claimed, url } });
    const terms = diagnosis.anchor ? await termsWith(api, diagnosis.anchor.org) : undefined;
    setFound({ ...diagnosis, pasted, terms });
  };
  const current = found?.pasted === pasted ? found : undefined;
  // Neither side trusts the other before pairing, so that is not shown as a fault.
  const checks = current?.checks.filter(({ check }) => !check.endsWith('_trust')) ?? [];
  const theirs = checks.every(({ ok }) => ok) && current?.anchor;
  useEffect(() => {
    if (theirs) setDraft({ typed: pasted, hasPassed: true });
  }, [theirs]);
  // After a reload the check is made again, since its result may no longer hold.
  useEffect(() => {
    if (draft?.hasPassed) void form.submit(check);
  }, []);
  const paired = (org: string): void => {
    setDraft();
    navigate(pathTo('federation/peers', org));
  };
  const button = (
    <div class="row">
      <button type="submit" class={theirs ? undefined : 'primary'}>
        {form.busy ? 'Checking…' : 'Check anchor'}
      </button>
    </div>
  );
  return (
    <Page title="Pair with a partner" note="Both operators take these steps, in either order.">
      <Panel title="1. Share your anchor" note="Send it to their operator. It holds no secret.">
        <Loaded live={ours}>{(anchor) => <OurAnchor anchor={anchor} />}</Loaded>
      </Panel>
      <Panel title="2. Paste theirs">
        <InlineForm form={form} readOnly act={check} buttons={button}>
          <Field
            name="url"
            label="Their anchor"
            hint="Or just the address of their node or its console."
            required
            value={pasted}
            set={(typed) => setDraft({ typed })}
          />
        </InlineForm>
        {current && <Checks checks={checks} />}
      </Panel>
      <Panel
        title="3. Compare fingerprints"
        note={!theirs && 'Their fingerprint appears here once the anchor passes its checks.'}
      >
        {theirs && current?.terms && (
          <Compare anchor={theirs} terms={current.terms} done={() => paired(theirs.org)} />
        )}
      </Panel>
    </Page>
  );
}
