/** Which page an address shows, and to whom. */
import type { VNode } from 'preact';
import type { OperationId } from '../core/api/operations.js';
import { WaitingCallPage } from './approvals/waiting-calls.js';
import { WHO_READS_CALLS } from './calls/panel.js';
import type { Operator } from './node/operator.js';
import { AgentPage } from './pages/agent.js';
import { AgentsPage } from './pages/agents.js';
import { ApprovalsPage } from './pages/approvals.js';
import { AppPage, AppsPage } from './pages/apps.js';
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
import { OwnPage } from './pages/own.js';
import { OwnerPage, OwnersPage } from './pages/owners.js';
import { PairingPage } from './pages/pairing.js';
import { PeerPage } from './pages/peer.js';
import { PeoplePage, PersonPage } from './pages/people.js';
import { RegisterPage } from './pages/register.js';
import { ReviewPage } from './pages/review.js';
import { ServicePage, ServicesPage } from './pages/services.js';
import { TokensPage } from './pages/tokens.js';

export interface Section {
  /** The first step of its address. */
  path: string;
  label: string;
  /** The page is offered only to a role that may call this operation. */
  needs: OperationId;
  /** Whether a person may open it without that role, and is then shown only what is her own. */
  isPersonal?(...steps: string[]): boolean;
  /** What another role is told, beside what it may do. */
  whoMay?: string;
  /** Takes the steps of the address after `path`. */
  page(...steps: string[]): VNode | false;
}

export const OWN_PAGE = 'me';

/** In the order of the menu, under their headings. */
// biome-ignore format: a line for each section
export const SECTIONS: Record<string, Section[]> = {
  Work: [
    { path: '', label: 'Overview', needs: 'getSummary', page: () => <OverviewPage /> },

    { path: 'find', label: 'Find', needs: 'searchAgents', page: (id) => !id && <FindPage /> },

    { path: 'agents', label: 'Agents', needs: 'listAgents', page: (id, more) => !more && (id === 'register' ? <RegisterPage /> : id ? <AgentPage id={id} /> : <AgentsPage />) },

    { path: 'approvals', label: 'Approvals', needs: 'listApprovals', isPersonal: (id) => Boolean(id), page: (id, more) => !more && (id ? <WaitingCallPage id={id} /> : <ApprovalsPage />) },

    { path: 'delegations', label: 'Delegations', needs: 'listDelegations', page: (id, more) => !more && (id ? <DelegationPage id={id} /> : <DelegationsPage />) },

    { path: 'services', label: 'Services', needs: 'listServices', page: (id, more) => !more && (id ? <ServicePage name={id} /> : <ServicesPage />) },

    { path: 'calls', label: 'Calls', needs: 'listCalls', isPersonal: (id) => Boolean(id), whoMay: WHO_READS_CALLS, page: (id, more) => !more && (id ? <CallRecordPage id={id} /> : <CallsPage />) },
  ],
  Trust: [
    { path: 'federation', label: 'Federation', needs: 'listPeers', page: federationPage },

    { path: 'grants', label: 'Grants', needs: 'listGrants', page: (id, more) => !more && (id ? <GrantPage id={id} /> : <GrantsPage />) },

    { path: 'review', label: 'Review', needs: 'review', page: (id) => !id && <ReviewPage /> },

    { path: 'audit', label: 'Audit', needs: 'listEntries', page: (id) => !id && <AuditPage /> },
  ],
  Administration: [
    { path: 'people', label: 'People', needs: 'listPeople', page: (id, more) => !more && (id ? <PersonPage id={id} /> : <PeoplePage />) },

    { path: 'apps', label: 'Apps', needs: 'listApps', page: (id, more) => !more && (id ? <AppPage id={id} /> : <AppsPage />) },

    { path: 'owners', label: 'Owners', needs: 'listOwners', page: (id, more) => !more && (id ? <OwnerPage id={id} /> : <OwnersPage />) },

    { path: 'tokens', label: 'Tokens', needs: 'listTokens', page: (id) => !id && <TokensPage /> },

    { path: 'issuers', label: 'Issuers', needs: 'listIssuers', page: (id, more) => !more && (id ? <IssuerPage id={id} /> : <IssuersPage />) },
  ],
  You: [
    { path: OWN_PAGE, label: 'Your page', needs: 'addConsent', isPersonal: () => true, page: (id) => !id && <OwnPage /> },
  ],
};

function federationPage(step?: string, org?: string): VNode | false {
  if (!step) return <FederationPage />;
  if (step === 'pair') return <PairingPage />;
  return step === 'peers' && org !== undefined && <PeerPage org={org} />;
}

export function isOpenTo({ may, person }: Operator, section: Section, steps: string[] = []): boolean {
  return may(section.needs) || (person !== undefined && section.isPersonal?.(...steps) === true);
}
