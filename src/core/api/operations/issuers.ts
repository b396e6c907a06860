import { IssuerTest, IssuerUpdate, NewIssuer } from '../../issuers/requests.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

const change = { access: 'admin', writes: true, reply: replies.Issuer } as const;

export const ISSUER_OPERATIONS = {
  addIssuer: {
    summary: "Trust an OpenID Connect issuer's JWTs",
    route: 'POST /v1/issuers',
    ...change,
    body: NewIssuer,
    creates: true,
  },
  listIssuers: {
    summary: 'List the issuers',
    route: 'GET /v1/issuers',
    access: 'admin',
    query: requests.Paging,
    reply: replies.IssuerPage,
  },
  testIssuer: {
    summary: 'Show which rule a JWT matches, or why none does',
    route: 'POST /v1/issuers/test',
    access: 'admin',
    body: IssuerTest,
    reply: replies.IssuerVerdict,
  },
  getIssuer: {
    summary: 'Get an issuer',
    route: 'GET /v1/issuers/{id}',
    access: 'admin',
    reply: replies.Issuer,
  },
  updateIssuer: {
    summary: "Change an issuer's rules, audience, client or keys",
    route: 'PATCH /v1/issuers/{id}',
    ...change,
    urgent: true,
    body: IssuerUpdate,
  },
  removeIssuer: {
    summary: 'Stop trusting an issuer',
    route: 'DELETE /v1/issuers/{id}',
    ...change,
    urgent: true,
  },
  listSignIns: {
    summary: 'List the issuers with which people sign in',
    route: 'GET /v1/sign-in',
    access: 'anyone',
    publicity: 'fixed',
    reply: replies.SignIns,
  },
} as const satisfies Record<string, Operation>;
