/** The frame around every page, and which page an address shows. */
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { OperationId } from '../core/api/operations.js';
import { ROLES } from './admin/roles.js';
import { WHO_READS_CALLS } from './calls/panel.js';
import icon from './icon.svg';
import { useEvents } from './node/changes.js';
import { useOperator } from './node/operator.js';
import { AgentPage } from './pages/agent.js';
import { AgentsPage } from './pages/agents.js';
import { ApprovalsPage } from './pages/approvals.js';
import { AuditPage } from './pages/audit.js';
import { CallRecordPage } from './pages/call.js';
import { CallsPage } from './pages/calls.js';
import { DelegationPage } from './pages/delegation.js';
import { DelegationsPage } from './pages/delegations.js';
import { FederationPage } from './pages/federation.js';
import { FindPage } from './pages/find.js';
import { GrantPage, GrantsPage } from './pages/grants.js';
import { IssuerPage, IssuersPage } from './pages/issuers.js';
import { OverviewPage } from './pages/overview.js';
import { OwnerPage, OwnersPage } from './pages/owners.js';
import { PairingPage } from './pages/pairing.js';
import { PeerPage } from './pages/peer.js';
import { RegisterPage } from './pages/register.js';
import { ServicePage, ServicesPage } from './pages/services.js';
import { TokensPage } from './pages/tokens.js';
import { Badge } from './parts/badges.js';
import { Empty, Page, Panel } from './parts/frames.js';
import { Link, usePlace } from './router.js';

interface Section {
  /** The first step of its address. */
  path: string;
  label: string;
  /** The page is offered only to a role that may call this operation. */
  needs: OperationId;
  /** What another role is told, beside what it may do. */
  whoMay?: string;
  /** Takes the steps of the address after `path`. */
  page(...steps: string[]): VNode | false;
}

/** In the order of the menu, under their headings. */
// biome-ignore format: a line for each section
const SECTIONS: Record<string, Section[]> = {
  Work: [
    { path: '', label: 'Overview', needs: 'getSummary', page: () => <OverviewPage /> },

    { path: 'find', label: 'Find', needs: 'searchAgents', page: (id) => !id && <FindPage /> },

    { path: 'agents', label: 'Agents', needs: 'listAgents', page: (id, more) => !more && (id === 'register' ? <RegisterPage /> : id ? <AgentPage id={id} /> : <AgentsPage />) },

    { path: 'approvals', label: 'Approvals', needs: 'listApprovals', page: (id) => !id && <ApprovalsPage /> },

    { path: 'delegations', label: 'Delegations', needs: 'listDelegations', page: (id, more) => !more && (id ? <DelegationPage id={id} /> : <DelegationsPage />) },

    { path: 'services', label: 'Services', needs: 'listServices', page: (id, more) => !more && (id ? <ServicePage name={id} /> : <ServicesPage />) },

    { path: 'calls', label: 'Calls', needs: 'listCalls', whoMay: WHO_READS_CALLS, page: (id, more) => !more && (id ? <CallRecordPage id={id} /> : <CallsPage />) },
  ],
  Trust: [
    { path: 'federation', label: 'Federation', needs: 'listPeers', page: federationPage },

    { path: 'grants', label: 'Grants', needs: 'listGrants', page: (id, more) => !more && (id ? <GrantPage id={id} /> : <GrantsPage />) },

    { path: 'audit', label: 'Audit', needs: 'listEntries', page: (id) => !id && <AuditPage /> },
  ],
  Administration: [
    { path: 'owners', label: 'Owners', needs: 'listOwners', page: (id, more) => !more && (id ? <OwnerPage id={id} /> : <OwnersPage />) },

    { path: 'tokens', label: 'Tokens', needs: 'listTokens', page: (id) => !id && <TokensPage /> },

    { path: 'issuers', label: 'Issuers', needs: 'listIssuers', page: (id, more) => !more && (id ? <IssuerPage id={id} /> : <IssuersPage />) },
  ],
};

function federationPage(step?: string, org?: string): VNode | false {
  if (!step) return <FederationPage />;
  if (step === 'pair') return <PairingPage />;
  return step === 'peers' && org !== undefined && <PeerPage org={org} />;
}

function NotFound(): VNode {
  return (
    <Page title="Page not found">
      <Panel>
        <Empty title="The console has no such page">
          Check the address, or go to the <Link to="">overview</Link>.
        </Empty>
      </Panel>
    </Page>
  );
}

function NotAllowed({ label, whoMay }: Section): VNode {
  const { role } = useOperator();
  return (
    <Page title={label}>
      <Panel>
        <Empty title="Your role cannot use this page">
          Your role, {role}, {ROLES[role].charAt(0).toLowerCase() + ROLES[role].slice(1)} {whoMay}
        </Empty>
      </Panel>
    </Page>
  );
}

function Connection(): VNode {
  return (
    <span role="status">
      <Badge of={useEvents(useOperator())} />
    </span>
  );
}

function Menu({ current }: { current: string }): VNode {
  const { may } = useOperator();
  const groups = Object.entries(SECTIONS).map(([heading, all]) => ({
    heading,
    sections: all.filter(({ needs }) => may(needs)),
  }));
  return (
    <nav aria-label="Sections">
      {groups.map(
        ({ heading, sections }) =>
          sections.length > 0 && (
            <ul key={heading} aria-label={heading}>
              {sections.map(({ path, label }) => (
                <li key={path}>
                  <Link to={path} current={path === current}>
                    {label}
                  </Link>
                </li>
              ))}
            </ul>
          ),
      )}
    </nav>
  );
}

interface ShellProps {
  signOut(): void;
  /** Signs out, and has this issuer ask who is signing in. */
  switchAccount(issuer: string): void;
}

export function Shell({ signOut, switchAccount }: ShellProps): VNode {
  const { org, name, issuer, role, owner, may } = useOperator();
  const { steps } = usePlace();
  const [first = '', ...rest] = steps;
  const section = Object.values(SECTIONS)
    .flat()
    .find(({ path }) => path === first);
  // Only a narrow screen folds the menu away.
  const [open, setOpen] = useState(false);
  useEffect(() => {
    const close = (): void => setOpen(false);
    addEventListener('popstate', close);
    return () => removeEventListener('popstate', close);
  }, []);
  return (
    <div class="shell">
      <header class="side">
        <div class="brand">
          <img src={icon} alt="" width="32" height="32" />
          <div>
            <strong>{org}</strong>
            <small>Agent Registry</small>
          </div>
        </div>
        {may('followEvents') && <Connection />}
        <button type="button" class="narrow" aria-expanded={open} onClick={() => setOpen(!open)}>
          Menu
        </button>
        <div class={open ? 'menu open' : 'menu'}>
          <Menu current={first} />
          <div class="account">
            <small>
              {name ? `Signed in as ${name}` : 'No token'}
              <br />
              Role: {role}
              {owner && ` of ${owner}`}
            </small>
            <button type="button" onClick={() => signOut()}>
              {name ? 'Sign out' : 'Sign in'}
            </button>
            {issuer && (
              <button type="button" onClick={() => switchAccount(issuer)}>
                Use another account
              </button>
            )}
          </div>
        </div>
      </header>
      <main key={steps.join('/')}>
        {section && !may(section.needs) ? (
          <NotAllowed {...section} />
        ) : (
          section?.page(...rest) || <NotFound />
        )}
      </main>
    </div>
  );
}
