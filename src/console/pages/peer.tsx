import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Diagnosis, Peer } from '../../core/api/replies.js';
import { limitsOfRelease } from '../../core/federation/features.js';
import { formatTime } from '../../core/time/format.js';
import { PartnerCallsLinks } from '../calls/panel.js';
import { Checks, Fingerprint } from '../federation/anchor.js';
import { PauseButton } from '../federation/pause.js';
import { DownSince, directionOf, Health, healthOf, noticeOf } from '../federation/peer-table.js';
import { Policy } from '../federation/policy.js';
import { Quarantine } from '../federation/quarantine.js';
import { Reach } from '../federation/reach.js';
import { SharedCalls } from '../federation/shared-calls.js';
import { SuspendedHere } from '../federation/suspended.js';
import { Witnesses } from '../federation/witnesses.js';
import { useDraft } from '../forms/drafts.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantsPanel } from '../grants/panel.js';
import { grantsAt } from '../grants/reading.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Facts, Loaded, Page, Panel, Problem } from '../parts/frames.js';
import { When } from '../parts/time.js';
import { Link } from '../router.js';

function LinkHealth({ peer }: { peer: Peer }): VNode {
  const { api, may, now } = useOperator();
  const [test, setTest] = useState<Diagnosis & { at: string; link: string }>();
  const action = useAction();
  // A test says nothing about a link that has changed since.
  const link = JSON.stringify([healthOf(peer), directionOf(peer), peer.url, peer.last_error?.code]);
  useEffect(() => setTest(undefined), [link]);
  const diagnose = async (): Promise<void> => {
    setTest(undefined);
    const diagnosis = await api('diagnose', { body: { org: peer.org } });
    setTest({ ...diagnosis, at: formatTime(now()), link });
  };
  const { last_error, their_statement_expires_at: expires } = peer;
  // It is normal that the partner has not added this node yet, so that is not shown as a fault.
  const isWaiting = peer.state === 'pending' && last_error?.code === 'peer_not_trusted';
  const button = may('diagnose') && (
    <button type="button" onClick={() => action.run(diagnose)}>
      {action.busy ? 'Testing…' : 'Test the link'}
    </button>
  );
  return (
    <Panel title="Link" actions={button}>
      <Facts
        of={{
          Trust: directionOf(peer),
          Address: peer.url,
          Fingerprint: <Fingerprint of={peer.fingerprint} />,
          'Their statement':
            peer.they_trust && expires ? (
              <>
                Expires <When at={expires} />, unless renewed
              </>
            ) : undefined,
          'Introduced by': peer.introduced_by ?? undefined,
          'Its release': limitsOfRelease(peer.lacks),
          'Last error':
            last_error && !isWaiting ? (
              <>
                <When at={last_error.at} />: {last_error.detail}
              </>
            ) : undefined,
          Agents: peer.state === 'trusted' && <Link to={`agents?org=${peer.org}`}>See their agents</Link>,
          Calls: may('listCalls') && <PartnerCallsLinks org={peer.org} />,
        }}
      />
      <Problem detail={action.error} />
      {test?.link === link && (
        <>
          <h3>
            Tested <When at={test.at} />
          </h3>
          <Checks checks={test.checks} />
        </>
      )}
    </Panel>
  );
}

export function PeerPage({ org }: { org: string }): VNode {
  const { api, may } = useOperator();
  const live = useLive((call, signal) => call('getPeer', { id: org, signal }), [org]);
  const [asking, setAsking] = useDraft<true>('withdrawing');
  const grantChanges = useGrantChanges(`@${org}`);
  const isQuarantined = live.value?.state === 'quarantined';
  const isListed = live.value?.we_trust || isQuarantined;
  const withdraw = isListed && may('removePeer') && (
    <button type="button" onClick={() => setAsking(true)}>
      {isQuarantined ? 'Remove…' : 'Withdraw trust…'}
    </button>
  );
  return (
    <Page
      title={org}
      note={live.value && <Health peer={live.value} />}
      actions={
        isListed && (
          <>
            <PauseButton org={org} isPaused={Boolean(live.value?.paused_at)} />
            {withdraw}
          </>
        )
      }
    >
      {asking && (
        <Confirm
          verb={isQuarantined ? 'Remove' : 'Withdraw'}
          subject={isQuarantined ? org : `trust from ${org}`}
          danger
          act={() => api('removePeer', { id: org })}
          close={() => setAsking()}
        >
          {isQuarantined
            ? 'Its grants end for good. The evidence is kept, and if you pair with the same node again, it is still quarantined.'
            : 'Its agents stop resolving here, and yours there. You can pair again later, but its grants end for good. To keep them, pause it instead.'}
        </Confirm>
      )}
      {grantChanges.dialog}
      <Loaded live={live}>
        {(peer) => (
          <>
            {peer.state === 'pending' && (
              <p class="notice warn">
                Waiting for {org} to trust this node. Send its operator{' '}
                <Link to="federation/pair">your anchor</Link>.
              </p>
            )}
            {peer.down_since && peer.we_trust && (
              <p class="notice bad">
                {org} has not answered <DownSince peer={peer} />.
                {peer.state === 'trusted' &&
                  (peer.feed.live
                    ? ' What it last said holds until its lease ends.'
                    : ' Its agents are refused here until it does.')}
              </p>
            )}
            {peer.paused_at && (
              <p class="notice warn">
                Paused <When at={peer.paused_at} />. All its callers are refused here, and its grants are
                kept.
              </p>
            )}
            {noticeOf(peer) && <p class="notice warn">{noticeOf(peer)}</p>}
            {peer.quarantine && <Quarantine peer={peer} record={peer.quarantine} />}
            <div class="columns">
              {peer.we_trust && <Reach peer={peer} />}
              <LinkHealth peer={peer} />
            </div>
            <SuspendedHere org={peer.org} />
            {isListed && (
              <GrantsPanel
                pick={(all) => grantsAt(all, peer.org)}
                none="None of its agents has a grant."
                changes={isQuarantined ? { ...grantChanges, addButton: false } : grantChanges}
              />
            )}
            {peer.we_trust && <SharedCalls peer={peer} />}
            {peer.we_trust && <Witnesses peer={peer} />}
            {peer.we_trust && may('updatePeer') && <Policy peer={peer} />}
          </>
        )}
      </Loaded>
    </Page>
  );
}
