import { Agents } from './agents.js';
import { Approvals } from './approvals.js';
import { AttestationKeys } from './attestation-keys.js';
import type { Context } from './context.js';
import { Credentials } from './credentials.js';
import { Deliveries } from './deliveries.js';
import { Heartbeats } from './heartbeats.js';
import { IssuerClient } from './issuers/client.js';
import { Issuers } from './issuers/issuers.js';
import { SignIns } from './issuers/sign-ins.js';
import { Observer } from './observer.js';
import { Owners } from './owners.js';
import { Apps } from './people/apps.js';
import { Consents } from './people/consents.js';
import { People } from './people/people.js';
import { ReplyCache } from './reply-cache.js';
import { Tokens } from './tokens.js';
import { Webhooks } from './webhooks.js';

/** One organisation's services. */
export interface OrgServices {
  context: Context;
  agents: Agents;
  approvals: Approvals;
  attestationKeys: AttestationKeys;
  credentials: Credentials;
  deliveries: Deliveries;
  heartbeats: Heartbeats;
  issuers: Issuers;
  issuerClient: IssuerClient;
  signIns: SignIns;
  observer: Observer;
  owners: Owners;
  people: People;
  apps: Apps;
  consents: Consents;
  replies: ReplyCache;
  tokens: Tokens;
  webhooks: Webhooks;
}

export function createRegistry(
  context: Context,
  settings: { rotationWindowMs: number; staleAfterMs: number; adminToken?: string },
): OrgServices {
  const observer = new Observer(context);
  const heartbeats = new Heartbeats(context, observer, settings.staleAfterMs);
  const agents = new Agents(context, observer, heartbeats, settings.rotationWindowMs);
  const tokens = new Tokens(context, settings.adminToken);
  const issuers = new Issuers(context);
  const people = new People(context, issuers);
  const signIns = new SignIns(context, issuers, people);
  const deliveries = new Deliveries(context);
  return {
    context,
    agents,
    approvals: new Approvals(context, agents, observer),
    attestationKeys: new AttestationKeys(context),
    credentials: new Credentials(context, tokens, signIns, observer),
    issuers,
    issuerClient: new IssuerClient(context, issuers),
    signIns,
    deliveries,
    heartbeats,
    observer,
    owners: new Owners(context),
    people,
    apps: new Apps(context),
    consents: new Consents(context, people),
    replies: new ReplyCache(context, observer, heartbeats),
    tokens,
    webhooks: new Webhooks(context, deliveries),
  };
}
