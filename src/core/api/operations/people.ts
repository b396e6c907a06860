import * as people from '../../people/requests.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import { type Operation, RECORD_READERS } from './operation.js';

const personChange = { access: 'admin', writes: true, body: people.PersonChange } as const;
const confirmed = { urgent: true, query: requests.ConfirmQuery } as const;

export const PEOPLE_OPERATIONS = {
  listPeople: {
    summary: 'List the people who have signed in',
    route: 'GET /v1/people',
    access: 'admin',
    roles: RECORD_READERS,
    query: people.PersonQuery,
    reply: replies.PersonPage,
  },
  getPerson: {
    summary: 'Get a person, by her name or her ID',
    route: 'GET /v1/people/{id}',
    access: 'admin',
    roles: RECORD_READERS,
    reply: replies.Person,
  },
  suspendPerson: {
    summary: "End a person's consents and roles",
    route: 'POST /v1/people/{id}/suspend',
    ...personChange,
    ...confirmed,
    roles: ['admin', 'responder'],
    reply: replies.ChangedPerson,
  },
  unsuspendPerson: {
    summary: 'Let a person sign in again',
    route: 'POST /v1/people/{id}/unsuspend',
    ...personChange,
    reply: replies.Person,
  },
  erasePerson: {
    summary: "Remove a person's name and groups, and end her consents",
    route: 'POST /v1/people/{id}/erase',
    ...personChange,
    ...confirmed,
    reply: replies.ChangedPerson,
  },
  addApp: {
    summary: 'Allow an app to act for people',
    route: 'POST /v1/apps',
    access: 'admin',
    writes: true,
    body: people.NewApp,
    reply: replies.App,
    creates: true,
  },
  listApps: {
    summary: 'List the apps',
    route: 'GET /v1/apps',
    access: 'reader',
    query: requests.RemovableQuery,
    reply: replies.AppPage,
  },
  getApp: { summary: 'Get an app', route: 'GET /v1/apps/{id}', access: 'reader', reply: replies.App },
  updateApp: {
    summary: "Change an app's redirects or its client ID",
    route: 'PATCH /v1/apps/{id}',
    access: 'admin',
    writes: true,
    body: people.AppUpdate,
    reply: replies.App,
  },
  removeApp: {
    summary: 'Remove an app, which ends its consents',
    route: 'DELETE /v1/apps/{id}',
    access: 'admin',
    writes: true,
    ...confirmed,
    reply: replies.RemovedApp,
  },
  addConsent: {
    summary: 'Let an agent act for you',
    route: 'POST /v1/consents',
    access: 'person',
    writes: true,
    body: people.NewConsent,
    reply: replies.GivenConsent,
    creates: true,
  },
  listConsents: {
    summary: 'List the consents',
    route: 'GET /v1/consents',
    access: 'records',
    query: people.ConsentQuery,
    reply: replies.ConsentPage,
  },
  getConsent: {
    summary: 'Get a consent',
    route: 'GET /v1/consents/{id}',
    access: 'records',
    reply: replies.Consent,
  },
  revokeConsent: {
    summary: 'End a consent',
    route: 'DELETE /v1/consents/{id}',
    access: 'person',
    roles: ['admin', 'responder'],
    writes: true,
    ...confirmed,
    reply: replies.RevokedConsent,
  },
  previewAuthorization: {
    summary: "Show what an app's request asks of you",
    route: 'POST /v1/authorizations/preview',
    access: 'person',
    body: people.AuthorizationRequest,
    reply: replies.AuthorizationPreview,
  },
  decideAuthorization: {
    summary: "Allow or deny an app's request",
    route: 'POST /v1/authorizations',
    access: 'person',
    writes: true,
    body: people.AuthorizationAnswer,
    reply: replies.AuthorizationRedirect,
  },
} as const satisfies Record<string, Operation>;
