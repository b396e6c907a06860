/** Values made from the OpenAPI document, on each side of every bound, sent to a real node. */
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { startWithBot } from '../registry/cast.js';
import { schemaCheck } from '../support/json-schema.js';
import type { TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

/** Texts at the edges of the node's parsers. They catch a bound that the document leaves out. */
const TEXTS = [
  ...[
    '',
    'a',
    ' a',
    'a ',
    'a\tb',
    'A b',
    'é',
    '*',
    'a*',
    '*a',
    'a:*',
    'a::b',
    '*.a',
    '-a',
    'a/../b',
    'a%2Fb',
  ],
  ...['Verify', 'a@b', 'a@', 'a*@b', 'a:'.repeat(15).concat('a'), 'a:'.repeat(16).concat('a')],
  ...[64, 129, 257].map((length) => 'a'.repeat(length)),
  ...['a', 'ab'].flatMap((last) => ['', 'a@', '*.'].map((start) => start + 'a.'.repeat(126) + last)),
];
const TIMES = [
  '2030-01-02T03:04:05Z',
  '2030-01-02 03:04:05.6+01:00',
  '2030-13-02T03:04:05Z',
  '2030-01-02T03:04Z',
  '2030-01-02T03:04:05',
  '1900000000.5',
];
const URLS = [
  'http://127.0.0.1',
  'HTTPS://127.0.0.1/a',
  'http://127.0.0.1/?a',
  'http://127.0.0.1/#a',
  'http://a:b@127.0.0.1',
  'ftp://127.0.0.1',
];

/** Values for `schema`, good and bad. */
function valuesFor(schema, name: string): unknown[] {
  if (name === 'recheck') return ['24h', 3600];
  if (schema.anyOf && !schema.type) return schema.anyOf.flatMap((branch) => valuesFor(branch, name));
  if (schema.enum || 'const' in schema) return [...(schema.enum ?? [schema.const]), 'other'];
  const around = (...bounds: number[]) =>
    bounds.filter((bound) => bound !== undefined).flatMap((bound) => [bound - 1, bound, bound + 1]);
  const sizes = (...bounds: number[]) => around(...bounds).filter((size) => size >= 0);
  switch (schema.type) {
    case 'string': {
      if (name === 'redirect_uris') return [URLS[0], 'editor://callback', '', 'a', 'https://a/#b'];
      if (/^(jwks_)?url$/.test(name)) return [...URLS, '', '127.0.0.1'];
      if (/^(timestamp|until|last_at)$/.test(name)) return [...TIMES, '', 'a'];
      const matching = schema.pattern
        ? fc.sample(fc.stringMatching(new RegExp(schema.pattern)), { ...SEEDED, numRuns: 4 })
        : [];
      const sized = sizes(schema.minLength, schema.maxLength).map((length) => 'a'.repeat(length));
      return [...TEXTS, ...matching, ...sized];
    }
    case 'integer':
    case 'number':
      return [
        -2,
        0,
        1.5,
        'a',
        ...around(schema.minimum, schema.maximum, schema.exclusiveMinimum, schema.exclusiveMaximum),
      ];
    case 'array': {
      const items = valuesFor(schema.items, name);
      const item = soundValue(schema.items, name);
      return [
        ...items.map((value) => [value]),
        ...sizes(0, schema.maxItems).map((length) => Array(length).fill(item)),
      ];
    }
    case 'object': {
      const sound = soundValue(schema, name);
      const members = Object.entries(schema.properties ?? {}).flatMap(([key, member]) =>
        [undefined, ...valuesFor(member, key)].map((value) => ({ ...sound, [key]: value })),
      );
      return [sound, ...members];
    }
    case 'boolean':
      return [true, false, 'yes'];
    default:
      return [null];
  }
}

const SOUND = {
  ...Object.fromEntries(
    ['public_key', 'new_public_key'].map((name) => [name, PrivateKey.generate().publicKey]),
  ),
  ...{ agent_id: 'bot', issuer_id: 'bot', subject_id: 'bot', to: 'bot', events: 'revoke', url: URLS[0] },
  ...{ arguments: '{}', other_params: '{}' },
};

function soundValue(schema, name: string): unknown {
  if (schema.type === 'object') {
    const names = [...(schema.required ?? []), ...(schema.anyOf?.[0].required ?? [])];
    return Object.fromEntries(names.map((key) => [key, soundValue(schema.properties[key], key)]));
  }
  if (schema.type === 'array') return [soundValue(schema.items, name)];
  if (name in SOUND && schema.type !== 'integer') return SOUND[name];
  const faultIn = schemaCheck(schema);
  return valuesFor(schema, name).find((value) => value !== '' && !faultIn(value));
}

/** The node also judges what these mean, which no schema can foresee: an unknown owner is read as an agent, say. */
const MEANINGFUL =
  /^((new_)?public_key|cursor|approval_id|issuer_id|when|events|witnesses|arguments|other_params)$/;
/** The same, for refusals that depend on the node's state or on another field. */
const CONFLICT =
  /must be in the future|must be less than|must not be greater than|The log has \d+ entries|with the role guard|not from an earlier reply|Give at least one redirect|is not an agent of|An app acts only for people|can match nobody|with "rights": true/;

/** These would dial a URL, wait or need a TPM, so they get a stray member. It is reported only if all else is in order. */
const HELD_BACK =
  /^(addIssuer|addWebhook|addPeer|updatePeer|diagnose|checkSetup|followAsGateway|enrolAttestationKey)$/;
const STRAY = '"stray" is not a known field here.';

/** The parameters in one place, as the schema of an object. */
function schemaOfPlace(parameters, place: string) {
  const here = parameters.filter((parameter) => parameter.in === place);
  const properties = Object.fromEntries(here.map(({ name, schema }) => [name, schema]));
  const required = here.filter((parameter) => parameter.required).map(({ name }) => name);
  return { type: 'object', properties, required };
}

/** Requests that each differ from a sound one in one field, with the document's verdict. A list for each field. */
function* casesFor({ parameters, requestBody }, tried: Set<string>) {
  const [path, query] = ['path', 'query'].map((place) => schemaOfPlace(parameters, place));
  const body = requestBody?.content['application/json'].schema;
  const sound = { path: { id: 'nobody' }, query: soundValue(query, ''), body: body && soundValue(body, '') };
  for (const [place, schema] of Object.entries({ path, query, body })) {
    let faultIn: ReturnType<typeof schemaCheck>;
    for (const [name, field] of Object.entries(schema?.properties ?? {})) {
      // Operations share their fields, so each is tried once. Without a pattern, its name may hide a rule.
      const shape = JSON.stringify({ ...field, description: '' });
      const key = shape.includes('"pattern"') ? `${place} ${shape}` : `${place} ${name} ${shape}`;
      if (tried.has(key)) continue;
      tried.add(key);
      faultIn ??= schemaCheck(schema);
      // A path with no ID is another route.
      const values = [...valuesFor(field, name), undefined].filter((value) => place !== 'path' || value);
      yield values.map((value) => {
        const changed = JSON.parse(JSON.stringify({ ...sound[place], [name]: value }));
        return { name, value, isAllowed: !faultIn(changed), parts: { ...sound, [place]: changed } };
      });
    }
  }
}

/** Gives why the node refused the request as malformed, or undefined if it did not. */
async function refusalOf(node: TestNode, method: string, path: string, parts, isHeldBack: boolean) {
  const query = Object.entries(parts.query).flatMap(([key, given]) =>
    [given].flat().map((each) => [key, `${each}`]),
  );
  const url = `${path.replace('{id}', encodeURIComponent(parts.path.id))}?${new URLSearchParams(query)}`;
  const reply = await fetch(node.url + url, {
    method: method.toUpperCase(),
    headers: { authorization: `Bearer ${node.token}` },
    body: JSON.stringify(isHeldBack ? { ...parts.body, stray: 1 } : parts.body),
  });
  const text = await reply.text();
  if (reply.status >= 500) throw new Error(`${method} ${url}: ${text}`);
  const detail = reply.status === 400 ? JSON.parse(text).detail : undefined;
  return detail === STRAY ? undefined : detail;
}

it('refuses what the document forbids, and takes what it allows', async () => {
  const { node } = await startWithBot({ rateLimit: 0 });
  const { paths } = (await node.http('GET', '/openapi.json')).body;
  const tried = new Set<string>();
  const counts = { allowed: 0, forbidden: 0 };
  const faults: string[] = [];
  for (const [path, item] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(item)) {
      const id = operation.operationId;
      // Their bodies are signed whole, a stream would never end, and a receipt waits for the leases taken here.
      // A report is taken with its bad items named, and test/calls checks that.
      if (/^(federation-|updateIdentity|followEvents|getReceipt|reportCalls)/.test(id)) continue;
      // They need a person's JWT, and test/people gives them bad input.
      if (/^(addConsent|previewAuthorization|decideAuthorization)$/.test(id)) continue;
      const check = async ({ name, value, isAllowed, parts }) => {
        const refusal = await refusalOf(node, method, path, parts, HELD_BACK.test(id));
        const verdict = isAllowed ? 'allowed' : 'forbidden';
        counts[verdict] += 1;
        const agrees = isAllowed ? !refusal || MEANINGFUL.test(name) || CONFLICT.test(refusal) : refusal;
        if (!agrees)
          faults.push(`${id}: ${name}=${JSON.stringify(value)?.slice(0, 80)} is ${verdict}. ${refusal}`);
      };
      for (const cases of casesFor(operation, tried)) await Promise.all(cases.map(check));
    }
  }
  expect(faults).toEqual([]);
  expect(Math.min(counts.allowed, counts.forbidden)).toBeGreaterThan(500);
});
