import type { VNode } from 'preact';
import { useDialogs } from '../admin/dialogs.js';
import { AddIssuer, EditPeople, EditRules, EditSettings, RemoveIssuer } from '../admin/issuer-forms.js';
import { JwtTest } from '../admin/jwt-test.js';
import type { IssuerReply } from '../admin/rules.js';
import { claimLines, recheckText } from '../admin/rules.js';
import { useDraft } from '../forms/drafts.js';
import { REDIRECT_URI } from '../node/issuer-sign-in.js';
import { useLive, usePage } from '../node/live.js';
import { Badge, Chips } from '../parts/badges.js';
import { Empty, Facts, Loaded, Page, Panel, Problem } from '../parts/frames.js';
import { capitalised } from '../parts/names.js';
import { PagedTable, Table } from '../parts/table.js';
import { When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

export function IssuersPage(): VNode {
  const page = usePage('listIssuers');
  const [adding, setAdding] = useDraft<boolean>('adding');
  const add = (
    <button type="button" class="primary" onClick={() => setAdding(true)}>
      Add issuer…
    </button>
  );
  return (
    <Page
      title="Issuers"
      note="Sign-in services, clusters and CI services whose JWTs work here."
      actions={add}
    >
      {adding && <AddIssuer close={() => setAdding()} />}
      <PagedTable
        live={page}
        rowsOf={({ issuers }) => issuers}
        keyOf={({ id }) => id}
        columns={{
          Issuer: ({ id }) => <Link to={pathTo('issuers', id)}>{id}</Link>,
          URL: ({ url, problem }) => (
            <>
              {url} {problem && <Badge of="offline" />}
            </>
          ),
          'Sign-in': ({ client_id, people }) => (
            <>
              {client_id ? 'Offered' : <span class="note">Not offered</span>}
              {people && <small>Has people</small>}
            </>
          ),
          Roles: ({ rules }) => <Chips of={[...new Set(rules.map(({ role }) => role))]} />,
        }}
        empty={
          <Empty title="No issuers yet">
            Add an OpenID Connect issuer, so that people sign in as themselves and workloads need no secret.
          </Empty>
        }
      />

      {page.value?.issuers.length !== 0 && <JwtTest />}
    </Page>
  );
}

function PeopleFacts({ people }: Pick<IssuerReply, 'people'>): VNode {
  if (!people) return <p class="note">It has none, so no app or agent can act for its subjects.</p>;
  return (
    <Facts
      of={{
        'Name claim': people.name,
        'Groups claim': people.groups,
        Recheck: recheckText(people.recheck),
        Who: people.claims ? <Chips of={claimLines(people.claims)} /> : 'Every account at the issuer',
      }}
    />
  );
}

function Rules({ rules, people }: Pick<IssuerReply, 'rules' | 'people'>): VNode {
  if (rules.length === 0)
    return <p class="note">It has no rules, so {people ? 'nobody has a role' : 'its JWTs are refused'}.</p>;
  return (
    <Table
      rows={rules.map((rule, at) => ({ ...rule, number: at + 1 }))}
      keyOf={({ number }) => number}
      columns={{
        Rule: ({ number }) => String(number),
        Claims: ({ claims }) => (
          <Chips of={Object.entries(claims).map(([name, value]) => `${name} = ${value}`)} />
        ),
        Role: ({ role }) => <strong>{capitalised(role)}</strong>,
        Owner: (rule) => rule.owner && <Link to={pathTo('owners', rule.owner)}>{rule.owner}</Link>,
        Agents: (rule) => rule.agents && <Chips of={rule.agents} />,
      }}
    />
  );
}

const DIALOGS = {
  'Remove…': RemoveIssuer,
  'Edit settings…': EditSettings,
  'Edit people…': EditPeople,
  'Edit rules…': EditRules,
};

export function IssuerPage({ id }: { id: string }): VNode {
  const live = useLive((api, signal) => api('getIssuer', { id, signal }), [id]);
  const { dialog, open } = useDialogs<keyof typeof DIALOGS, { issuer: IssuerReply }>(DIALOGS);
  const issuer = live.value;
  const opens = (label: keyof typeof DIALOGS, look?: string) =>
    issuer &&
    !issuer.removed_at && (
      <button type="button" class={look} onClick={() => open(label, { issuer })}>
        {label}
      </button>
    );
  return (
    <Page title={id} note="Issuer" actions={opens('Remove…', 'danger')}>
      {dialog}
      <Loaded live={live}>
        {({
          url,
          audience,
          audience_claim,
          client_id,
          client_secret_file,
          scope,
          jwks,
          jwks_url,
          rules,
          people,
          problem,
          removed_at,
        }) => (
          <>
            {removed_at ? (
              <p class="notice warn">
                It was removed <When at={removed_at} />, so its JWTs are refused.
              </p>
            ) : (
              <Problem detail={problem ?? undefined} />
            )}
            <Panel title="Settings" actions={opens('Edit settings…')}>
              <Facts
                of={{
                  URL: url,
                  Audience: audience,
                  'Audience claim': audience_claim ?? undefined,
                  'Client ID': client_id ?? 'None, so sign-in is not offered',
                  'Client secret file': client_secret_file ?? undefined,
                  'Redirect address': client_id ? REDIRECT_URI : undefined,
                  Scope: scope ?? undefined,
                  Keys: jwks ? `${jwks.keys.length} given here` : (jwks_url ?? 'From discovery'),
                }}
              />
            </Panel>
            <Panel title="People" actions={opens('Edit people…')}>
              <PeopleFacts people={people} />
            </Panel>
            <Panel title="Rules" note="The first that matches gives the role." actions={opens('Edit rules…')}>
              <Rules rules={rules} people={people} />
            </Panel>
          </>
        )}
      </Loaded>
      <JwtTest revision={issuer?.revision} />
    </Page>
  );
}
