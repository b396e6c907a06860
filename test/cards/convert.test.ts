import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { cardIn, parseCard } from '../../src/core/card/card.js';
import { sharedCard } from '../../src/core/card/share.js';
import { RegistryError } from '../../src/core/errors.js';
import { SEEDED } from '../support/properties.js';
import { CARD, OLD_CARD, SECURED, skill } from './samples.js';

const at = (url: string, protocolBinding: string, protocolVersion: string) => ({
  url,
  protocolBinding,
  protocolVersion,
});

it('leaves a card of 1.0 as it is', () => {
  expect(parseCard(CARD)).toEqual(CARD);
});

describe('addresses', () => {
  const { url } = OLD_CARD;
  it.each([
    ['a URL alone', { protocolVersion: undefined }, [at(url, 'JSONRPC', '0.3')]],
    ['0.2, which the SDKs speak as 0.3', { protocolVersion: '0.2.6' }, [at(url, 'JSONRPC', '0.3')]],
    [
      'further ones, with the main one repeated',
      {
        preferredTransport: 'http+json',
        additionalInterfaces: [
          { url, transport: 'HTTP+JSON' },
          { url: 'auditor.example:443', transport: 'GRPC' },
        ],
      },
      [at(url, 'HTTP+JSON', '0.3.0'), at('auditor.example:443', 'GRPC', '0.3.0')],
    ],
    ['both forms', { supportedInterfaces: CARD.supportedInterfaces }, CARD.supportedInterfaces],
    ['an empty list beside a URL', { supportedInterfaces: [] }, [at(url, 'JSONRPC', '0.3.0')]],
  ])('%s', (_name, members, expected) => {
    expect(parseCard({ ...OLD_CARD, ...members }).supportedInterfaces).toEqual(expected);
  });
});

it('fills in what early cards leave out, and copies no credential', () => {
  expect(parseCard(SECURED['named schemes, in early 0.2'])).toEqual({
    name: 'Auditor',
    description: 'Auditor',
    version: '0.0.0',
    supportedInterfaces: [at('https://auditor.example/a2a', 'JSONRPC', '0.3')],
    capabilities: {},
    securitySchemes: { Bearer: { httpAuthSecurityScheme: { scheme: 'Bearer' } } },
    securityRequirements: [{ schemes: { Bearer: { list: [] } } }],
    skills: [{ id: 'audit:code', name: 'audit:code' }],
  });
});

it.each([
  [{ schemes: ['public'] }, undefined],
  [
    { schemes: ['ApiKey'], credentials: '{"in": "query", "name": "k", "value": "secret"}' },
    { ApiKey: { apiKeySecurityScheme: { location: 'query', name: 'k' } } },
  ],
  [{ schemes: ['OAuth2'] }, { OAuth2: { httpAuthSecurityScheme: { scheme: 'Bearer' } } }],
])('reads the authentication %j', (authentication, schemes) => {
  expect(parseCard({ ...OLD_CARD, authentication }).securitySchemes).toEqual(schemes);
});

it('reads lists that stand in for maps', () => {
  const card = parseCard({ ...OLD_CARD, capabilities: ['streaming', 'poetry'], securitySchemes: [] });
  expect([card.capabilities, card.securitySchemes]).toEqual([{ streaming: true }, undefined]);
});

it('keeps every OAuth flow, each as a way to meet the requirement', () => {
  const card = parseCard(SECURED['two OAuth flows, in 0.3']);
  expect(card.securitySchemes).toMatchObject({
    oauth: { oauth2SecurityScheme: { flows: { authorizationCode: { scopes: { read: 'Read' } } } } },
    'oauth-clientCredentials': { oauth2SecurityScheme: { flows: { clientCredentials: {} } } },
  });
  expect(card.securityRequirements).toEqual([
    { schemes: { oauth: { list: ['read'] } } },
    { schemes: { 'oauth-clientCredentials': { list: ['read'] } } },
  ]);
});

it("reads Python's spelling, with its nulls, and leaves the card's own names alone", () => {
  const card = parseCard({
    name: 'Auditor',
    url: OLD_CARD.url,
    preferred_transport: null,
    default_input_modes: ['text'],
    supports_authenticated_extended_card: true,
    capabilities: { push_notifications: true, extensions: null },
    security_schemes: { my_key: { type: 'apiKey', in_: 'header', name: 'X-Key', description: null } },
    security: null,
    skills: [skill('audit_code', { input_modes: ['text'], security: [{ my_key: [] }] })],
  });
  expect(card).toMatchObject({
    defaultInputModes: ['text'],
    capabilities: { pushNotifications: true, extendedAgentCard: true },
    securitySchemes: { my_key: { apiKeySecurityScheme: { location: 'header' } } },
    skills: [{ id: 'audit_code', inputModes: ['text'], securityRequirements: [{ schemes: { my_key: {} } }] }],
  });
});

it.each([
  ['securitySchemes.x', { securitySchemes: { x: { type: 'kerberos' } } }],
  ['securityRequirements', { security: 'bearer' }],
  ['securityRequirements.0.schemes.x', { security: [{ x: 'read' }] }],
  ['skills.0.id', { skills: [skill('Get weather')] }],
  ['supportedInterfaces', { url: '' }],
])('refuses what it would otherwise lose: %s', (field, members) => {
  expect(() => parseCard({ ...OLD_CARD, ...members })).toThrow(expect.objectContaining({ extra: { field } }));
});

describe('properties', () => {
  const paths = (value: unknown): string[][] =>
    typeof value === 'object' && value
      ? Object.entries(value).flatMap(([name, member]) => [
          [name],
          ...paths(member).map((rest) => [name, ...rest]),
        ])
      : [];
  const damaged = fc
    .tuple(fc.constantFrom(...Object.values(SECURED)), fc.nat(), fc.jsonValue({ maxDepth: 2 }))
    .map(([sample, pick, value]) => {
      const card = structuredClone(sample);
      const path = paths(card)[pick % paths(card).length];
      path.slice(0, -1).reduce((inner, step) => inner[step], card)[path.at(-1)] = value;
      return JSON.parse(JSON.stringify(card));
    });

  it('a damaged card is refused or read, alike by the command line, the node and a partner', () => {
    const property = fc.property(damaged, (agent_card) => {
      let card: object | undefined;
      try {
        card = parseCard(agent_card);
      } catch (error) {
        expect(error).toBeInstanceOf(RegistryError);
      }
      expect(cardIn({ agent_card })).toEqual(card);
      if (!card) return;
      expect(parseCard(card)).toEqual(card);
      const shared = sharedCard({ metadata: { agent_card }, capabilities: ['*'] }, ['audit:code']);
      expect(cardIn(JSON.parse(JSON.stringify({ agent_card: shared })))).toEqual(shared);
    });
    fc.assert(property, { ...SEEDED, numRuns: 1000 });
  });
});
