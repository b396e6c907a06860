/** A list of consents, and ending one. */
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Reply } from '../../core/api/operations.js';
import type { Consent } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { useDraft } from '../forms/drafts.js';
import { BOUNDS } from '../limits.js';
import { readPage, useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips, PersonLink } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Checkbox } from '../parts/fields.js';
import { Panel } from '../parts/frames.js';
import { shortId } from '../parts/names.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { Paged, Table, usePanelPaging } from '../parts/table.js';
import { When } from '../parts/time.js';

const isOpen = ({ status }: Consent): boolean => status === 'active' || status === 'lapsed';

function Where({ service, at }: Consent): VNode {
  if (!service) return <>Any service of {at}</>;
  return (
    <>
      {revealed(service.name)} <small class="clamp">{revealed(service.url)}</small>
    </>
  );
}

function Ends(consent: Consent): VNode {
  const { status, until, ended_at } = consent;
  if (isOpen(consent)) return <When at={until} parts={2} />;
  const at = ended_at ?? (status === 'expired' ? until : null);
  return at ? <When at={at} /> : <span class="note">With its app</span>;
}

function Ended({ consent_id, to, receipt }: Reply<'revokeConsent'>): VNode {
  return (
    <>
      <p class="notice good" role="status">
        Confirmed: the consent to {to} has ended, and so have the calls under it.
      </p>
      <ReceiptDownload of={{ consent_id }} inHand={receipt} />
    </>
  );
}

interface ConsentsPanelProps {
  title: string;
  note?: string;
  /** Those of one person, or those to one app or agent. */
  filter: { person: string } | { to: string };
  none: ComponentChildren;
}

export function ConsentsPanel({ title, note, filter, none }: ConsentsPanelProps): VNode {
  const { api, may, person: own } = useOperator();
  const [cursor, setCursor] = usePanelPaging('consents');
  const [showsEnded, setShowsEnded] = useState(false);
  const [ending, setEnding] = useDraft<Consent>('ending consent');
  const [ended, setEnded] = useState<Reply<'revokeConsent'>>();
  const query = {
    ...filter,
    ...{ status: showsEnded ? 'all' : 'open', order: 'newest', limit: BOUNDS.panelRows, cursor },
  };
  const live = useLive((call, signal) => readPage(call, 'listConsents', query, signal), [query]);
  const end = async ({ consent_id: id }: Consent): Promise<void> =>
    setEnded(await api('revokeConsent', { id, query: { confirm: true } }));
  const show = (all: boolean): void => {
    setCursor(undefined);
    setShowsEnded(all);
  };
  const party = (consent: Consent): VNode => (
    <>
      {'to' in filter ? (
        <PersonLink id={consent.person} name={consent.person_name} />
      ) : (
        <AgentLink id={consent.to} />
      )}
      <small title={consent.consent_id}>
        <code>{shortId(consent.consent_id)}</code>
      </small>
    </>
  );
  const endButton = (consent: Consent): VNode | false =>
    isOpen(consent) &&
    (consent.person === own?.id || may('revokeConsent')) && (
      <button
        type="button"
        class="small"
        aria-label={`End the consent ${shortId(consent.consent_id)} to ${consent.to}…`}
        onClick={() => setEnding(consent)}
      >
        End…
      </button>
    );
  return (
    <Panel
      title={title}
      note={note}
      actions={<Checkbox label="Ended ones too" value={showsEnded} set={show} />}
    >
      {ending && (
        <Confirm
          verb="End"
          subject={`the consent to ${ending.to}`}
          danger
          act={() => end(ending)}
          close={() => setEnding()}
        >
          It can no longer use this consent at {ending.service ? revealed(ending.service.name) : ending.at},
          and its open calls under it are cut. This cannot be undone. The dialog closes once that is
          confirmed.
        </Confirm>
      )}
      {ended && <Ended {...ended} />}
      <Paged live={live} paging={[cursor, setCursor]}>
        {({ consents, next_cursor }) => (
          <Table
            rows={consents}
            keyOf={({ consent_id }) => consent_id}
            empty={<p class="note">{next_cursor || cursor ? 'None on this page.' : none}</p>}
            columns={{
              ['to' in filter ? 'Person' : 'App or agent']: party,
              Where: (consent) => <Where {...consent} />,
              'At most': ({ capabilities }) => <Chips of={capabilities} />,
              Status: ({ status }) => (
                <>
                  <Badge of={status} />
                  {status === 'lapsed' && <small>Until the next sign-in</small>}
                </>
              ),
              Ends: (consent) => <Ends {...consent} />,
              Action: endButton,
            }}
          />
        )}
      </Paged>
    </Panel>
  );
}
