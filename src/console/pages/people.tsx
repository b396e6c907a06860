import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Person } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { CallsPanel } from '../calls/panel.js';
import { useDraft } from '../forms/drafts.js';
import { useLive, useNewest, usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge, Chips, PersonLink } from '../parts/badges.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { shortId } from '../parts/names.js';
import { PagedTable } from '../parts/table.js';
import { When } from '../parts/time.js';
import { ConsentsPanel } from '../people/consents.js';
import {
  PERSON_VERBS,
  PersonDialog,
  type PersonOutcome,
  PersonStopped,
  type PersonVerb,
} from '../people/stopping.js';
import { usePlace } from '../router.js';

const STATUSES = { '': 'Any', active: 'Active', lapsed: 'Lapsed', suspended: 'Suspended', erased: 'Erased' };

function Groups({ of: { groups, omits_groups }, most }: { of: Person; most?: number }): VNode {
  if (omits_groups) return <span class="risky">Not known: the issuer left them out, as too many</span>;
  return <Chips of={groups.map((group) => revealed(group))} most={most} />;
}

export function PeoplePage(): VNode {
  const { group, status } = usePlace().query;
  const page = usePage('listPeople', { q: useNewest().q, group: group?.trim() || undefined, status });
  return (
    <Page title="People" note="Those who have signed in. Apps and agents can act for them.">
      <Filters>
        <TextFilter name="q" label="Search" placeholder="Part of a name" />
        <TextFilter name="group" label="Group" />
        <ChoiceFilter name="status" label="Status" options={STATUSES} />
      </Filters>
      <PagedTable
        live={page}
        rowsOf={({ people }) => people}
        keyOf={({ id }) => id}
        columns={{
          Person: ({ id, name }) => <PersonLink id={id} name={name} />,
          Status: (person) => <Badge of={person.status} />,
          Groups: (person) => <Groups of={person} most={4} />,
          Consents: ({ consents }) => String(consents),
          'Signed in': ({ signed_in_at }) => signed_in_at && <When at={signed_in_at} />,
        }}
        empty={
          <Empty title="Nobody has signed in yet">
            A person is known from the first sign-in at the issuer that has people.
          </Empty>
        }
      />
    </Page>
  );
}

function PersonFacts({ person }: { person: Person }): VNode {
  const { id, name, status, signed_in_at, until, suspended_at, created_at } = person;
  return (
    <Facts
      of={{
        ID: <code>{id}</code>,
        Groups: name !== null && <Groups of={person} />,
        Suspended: suspended_at !== null && <When at={suspended_at} />,
        'Last sign-in': signed_in_at !== null && <When at={signed_in_at} />,
        [status === 'lapsed' ? 'Lapsed' : 'Lapses']: until !== null && suspended_at === null && (
          <>
            <When at={until} parts={2} />
            <small>From then, consents give nothing until the next sign-in.</small>
          </>
        ),
        'First seen': <When at={created_at} />,
      }}
    />
  );
}

function verbsFor({ name, suspended_at }: Person): PersonVerb[] {
  return [suspended_at ? 'Unsuspend' : 'Suspend', ...(name === null ? [] : (['Erase'] as const))];
}

export function PersonPage({ id }: { id: string }): VNode {
  const { may } = useOperator();
  const live = useLive((api, signal) => api('getPerson', { id, signal }), [id]);
  const [asking, setAsking] = useDraft<{ verb: PersonVerb; person: Person }>('person dialog');
  const [outcome, setOutcome] = useState<PersonOutcome>();
  const person = live.value;
  const controls =
    person &&
    verbsFor(person)
      .filter((verb) => may(PERSON_VERBS[verb].operation))
      .map((verb, at) => (
        <button
          key={at}
          type="button"
          class={verb === 'Erase' ? 'danger' : undefined}
          onClick={() => setAsking({ verb, person })}
        >
          {verb}…
        </button>
      ));
  // What was confirmed says nothing once someone else has changed her again.
  const latest =
    person?.suspended_at === outcome?.change.suspended_at && person?.name === outcome?.change.name
      ? outcome
      : undefined;
  const stop = person?.name === null ? 'Erasure' : person?.suspended_at ? 'Suspension' : undefined;
  return (
    <Page
      title={revealed(person?.name ?? shortId(person?.id ?? id))}
      note={person && <Badge of={person.status} />}
      actions={controls}
    >
      {asking && <PersonDialog {...asking} report={setOutcome} close={() => setAsking()} />}
      {latest?.verb === 'Unsuspend' && (
        <p class="notice good" role="status">
          You lifted the suspension.
        </p>
      )}
      {person && stop && (
        <PersonStopped
          key={stop + person.suspended_at}
          id={person.id}
          title={stop}
          change={latest?.verb === 'Unsuspend' ? undefined : latest?.change}
        />
      )}
      <Panel title="Person">
        <Loaded live={live}>{(read) => <PersonFacts person={read} />}</Loaded>
      </Panel>
      {person && (
        <>
          <ConsentsPanel
            title="Consents"
            filter={{ person: person.id }}
            none="Nothing acts for this person."
          />
          <CallsPanel filters={{ person: person.id, org: '*' }} />
        </>
      )}
    </Page>
  );
}
