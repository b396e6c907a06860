import {
  IssuerTest,
  IssuerUpdate,
  NewIssuer,
  SignInGrant,
  SignInRevocation,
} from '../../issuers/requests.js';
import * as replies from '../replies.js';
import * as requests from '../requests.js';
import type { Operation } from './operation.js';

const change = { access: 'admin', writes: true, reply: replies.Issuer } as const;
/** A code or a refresh token serves once, so these must never be run again, as a read may be. */
const relayed = { access: 'anyone', authorization: 'ignored', writes: true } as const;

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
    query: requests.RemovableQuery,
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
  exchangeSignIn: {
    summary: 'Exchange a code or a refresh token at an issuer whose client has a secret',
    route: 'POST /v1/sign-in/{id}/token',
    ...relayed,
    body: SignInGrant,
    reply: replies.SignInTokens,
  },
  revokeSignIn: {
    summary: 'Revoke a refresh token at an issuer whose client has a secret',
    route: 'POST /v1/sign-in/{id}/revoke',
    ...relayed,
    body: SignInRevocation,
    reply: replies.SignInRevoked,
  },
} as const satisfies Record<string, Operation>;
