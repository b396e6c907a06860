/** A person's own page. It needs no role. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { GivenConsent } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { WaitingCalls } from '../approvals/waiting-calls.js';
import { PagedCalls } from '../calls/panel.js';
import { useDraft } from '../forms/drafts.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { When } from '../parts/time.js';
import { ConsentsPanel } from '../people/consents.js';
import { ConsentToken, GiveConsent } from '../people/giving.js';

function OwnProfile(): VNode {
  const live = useLive((api, signal) => api('whoami', { signal }), []);
  return (
    <Panel title="You">
      <Loaded live={live}>
        {({ person }) =>
          person && (
            <Facts
              of={{
                Name: <bdi>{revealed(person.name ?? person.id)}</bdi>,
                Groups: <Chips of={person.groups.map((group) => revealed(group))} />,
                'Sign in again': person.until !== null && (
                  <>
                    <When at={person.until} parts={2} />
                    <small>After that, nothing can act for you until you do.</small>
                  </>
                ),
              }}
            />
          )
        }
      </Loaded>
    </Panel>
  );
}

export function OwnPage(): VNode {
  const person = useOperator().person?.id ?? '';
  const [giving, setGiving] = useDraft<boolean>('giving');
  const [given, setGiven] = useState<GivenConsent>();
  // A second token would replace one that may not have been copied yet.
  const give = (
    <button type="button" class="primary" disabled={Boolean(given)} onClick={() => setGiving(true)}>
      Let an agent act for you…
    </button>
  );
  return (
    <Page title="Your page" note="What acts for you, and what it did." actions={give}>
      {giving && <GiveConsent show={setGiven} close={() => setGiving()} />}
      {given && <ConsentToken given={given} close={() => setGiven(undefined)} />}
      <WaitingCalls />
      <ConsentsPanel
        title="What acts for you"
        note="Each may use only what an admin has also granted it for you."
        filter={{ person }}
        none="Nothing does. An app asks you when you give it the address of a service."
      />
      <Panel title="What it did" note="Calls for you, here and at partners, newest first.">
        <PagedCalls filters={{ person, org: '*' }} />
      </Panel>
      <OwnProfile />
    </Page>
  );
}
