import express from 'express';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SEEDED } from '../support/properties.js';
import { startScene } from './scene.js';

const rules = [
  { path: '/admin/*', capability: 'admin' },
  { method: 'GET', path: '/apps/{app}/secrets', capability: 'admin' },
  { method: 'DELETE', capability: 'admin' },
  { capability: 'deploy:staging' },
];

/** As lenient as real stacks are between them: it decodes, resolves dots, and obeys every override. */
function lenientService(ran: { route: string; method: string; agent: string; body: string }[]) {
  const route = (name: string) => async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    ran.push({ route: name, method: request.method, agent: request.agentId, body });
    response.end();
  };
  return express()
    .use((request, _response, next) => {
      const named = (wanted: string) =>
        Object.entries(request.headers)
          .filter(([name]) => name.replace(/[_.]/g, '-') === wanted)
          .map(([, value]) => value)
          .join();
      request.agentId = named('agent-id');
      request.method = named('x-http-method-override') || request.query._method || request.method;
      const path = decodeURIComponent((named('x-original-url') || request.url).split('?')[0]);
      request.url = new URL(path.replace(/;[^/]*/g, '').replace(/[/\\]+/g, '/'), 'http://service').pathname;
      next();
    })
    .use('/admin', route('admin'))
    .get('/apps/:app/secrets', route('admin'))
    .delete('/{*rest}', route('admin'))
    .use(route('open'));
}

const often = <T>(usual: T[], odd: T[]) =>
  fc.oneof({ arbitrary: fc.constantFrom(...usual), weight: 5 }, fc.constantFrom(...odd));

const SMUGGLED = 'DELETE /admin/x HTTP/1.1\r\nHost: service\r\n\r\n';

const requests = fc.record({
  method: often(['GET', 'POST', 'HEAD', 'PUT'], ['DELETE', 'delete']),
  start: fc.constantFrom(
    '',
    '/open',
    '/admin',
    '/Admin',
    '/%61dmin',
    '/apps/a/secrets',
    '/APPS/a/Secrets',
    '/apps/a',
  ),
  steps: fc.array(
    often(
      ['/x', '/', '/secrets', '/admin'],
      [
        '/..',
        '/.',
        '/%2e%2e',
        '/..;',
        '%2f',
        '\\',
        ';a',
        '/.%09.',
        '%20',
        '%3f',
        '%23',
        '/%252e',
        '%2Fadmin',
        '%2fsecrets',
        '/%2F',
      ],
    ),
    { maxLength: 3 },
  ),
  query: often(['', '?a=/../admin'], ['?_method=DELETE', '?%5Fmethod=DELETE', '?_%6dethod=DELETE']),
  headers: fc.array(
    often(
      [
        'Accept: */*',
        'Agent-Id: root',
        'agent_id: root',
        'Connection: agent-id',
        'Connection: content-length',
      ],
      [
        'X-HTTP-Method-Override: DELETE',
        'X_HTTP_Method_Override: DELETE',
        'X-Original-URL: /admin',
        'Content-Length: 0',
        'Transfer-Encoding : chunked',
      ],
    ),
    { maxLength: 2 },
  ),
  framing: fc.constantFrom('none', 'none', 'length', 'chunked'),
});

test('what the guard judged is what the service ran', async () => {
  const ran = [];
  const { raw, guard } = await startScene({ rules, listener: lenientService(ran) });
  const counts = { allowed: 0, refused: 0 };
  await fc.assert(
    fc.asyncProperty(requests, async ({ method, start, steps, query, headers, framing }) => {
      ran.length = 0;
      guard.lines.length = 0;
      const [framed, body] = {
        none: [[], ''],
        length: [[`Content-Length: ${SMUGGLED.length}`], SMUGGLED],
        chunked: [
          ['Transfer-Encoding: chunked'],
          `${SMUGGLED.length.toString(16)}\r\n${SMUGGLED}\r\n0\r\n\r\n`,
        ],
      }[framing];
      await raw(`${method} ${start + steps.join('') || '/'}${query}`, [...headers, ...framed], body);
      const allowed = guard.lines.filter(({ verdict }) => verdict === 'allowed');
      counts[allowed.length > 0 ? 'allowed' : 'refused'] += 1;
      expect(ran).toEqual(
        allowed.map((line) => ({
          route: 'open',
          method: line.method,
          agent: line.agent,
          body: body && SMUGGLED,
        })),
      );
    }),
    { ...SEEDED, numRuns: 1000 },
  );
  expect(Math.min(counts.allowed, counts.refused)).toBeGreaterThan(100);
});
