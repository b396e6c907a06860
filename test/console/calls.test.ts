import { expect, it } from 'vitest';
import { EvidenceReader } from '../../src/core/calls/evidence-file.js';
import { HOUR, MINUTE } from '../../src/core/limits.js';
import { withPeople } from '../people/scene.js';
import { pair } from '../support/nodes.js';
import { doorAt, HOSTILE } from '../support/reported-calls.js';
import { downloaded, follow, inspect, openConsole, press, sees, signIn, startLiveNode } from './browser.js';

const LONG = `${'quarterly-reconciliation-'.repeat(2)}bot@globex.example`;
const field = (page, label: string) => page.getByLabel(label, { exact: true });
const rows = (page) => expect.poll(() => page.locator('.calls tbody tr').allInnerTexts());

async function startBusy() {
  const [acme, globex] = await Promise.all([startLiveNode('acme.example'), startLiveNode('globex.example')]);
  await pair(acme, globex);
  await acme.register('planner');
  const { grant_id } = await acme.admin.grants.add({ to: '*@globex.example', capabilities: ['files:*'] });
  const service = { name: 'files', url: 'https://files.example', protocol: 'mcp', capabilities: ['files:*'] };
  await acme.http('POST', '/v1/gateway/service', {
    token: acme.token,
    body: { ...service, guard: 'the-only-guard-here' },
  });
  const now = Date.now();
  const read = { tool: 'read_file', capability: 'files:read', outcome: { status: 200, error: null, ms: 12 } };
  await doorAt(acme)([
    ...Array.from({ length: 1000 }, (_, at) => ({
      ...read,
      at: now - 10 * MINUTE - Math.round(Math.sqrt(at / 1000) * 20 * HOUR),
      resources: [`/srv/reports/${at}.pdf`],
      ...(at % 10 === 0
        ? { verdict: 'refused', why: 'no_right', outcome: undefined }
        : { right: { source: 'capability' } }),
    })),
    {
      ...read,
      at: now - 3 * MINUTE,
      agent: LONG,
      right: { source: 'grant', grant_id },
      resources: ['/srv/secret'],
      arguments: { depth: 2 },
    },
    { at: now - 2 * MINUTE, agent: LONG, tool: 'watch', verdict: 'cut', why: 'agent_suspended', call: 1000 },
    {
      at: now - MINUTE,
      tool: HOSTILE,
      resources: [`e${'\u0301'.repeat(200)}`, 'x'.repeat(1000), '/שלום/עולם/1'],
      verdict: 'refused',
      why: 'no_right',
      truncated: true,
    },
    { type: 'gap', since: now - 23 * HOUR, until: now - 21 * HOUR, why: 'overflow', count: 5 },
  ]);
  return { acme, globex, grant_id };
}

it('searches, charts and exports the calls, with their gaps', async (context) => {
  const { acme, grant_id } = await startBusy();
  const page = await openConsole(context, acme, 'calls?since=24h');
  await rows(page).toHaveLength(50);
  await sees(page, /a gap\.\s+5 records are missing in files.*901 allowed\s+101 refused\s+1 cut/s);
  await sees(page, 'A0\\u001b[2J\\u202etxt.exe\\u000aallowed\\u3164<img src=x');
  await inspect(page, 'calls');
  const csv = (await downloaded(page, 'Export CSV')).trimEnd().split('\r\n');
  expect([csv.length, csv[1], csv.at(-1)]).toEqual([
    1005,
    expect.stringContaining(`"'=cmd`),
    expect.stringMatching(/^"gap"/),
  ]);
  await press(page, 'Next page');
  await rows(page).toContainEqual(expect.stringContaining('/srv/reports/47.pdf'));

  // A bar leads to just the calls that it counts.
  await field(page, 'Verdict').selectOption('Refused');
  await sees(page, /\b0 allowed/);
  await page.locator('.plot [tabindex="0"]').focus();
  await page.keyboard.press('ArrowLeft');
  const counted = /(\d+) refused/.exec(await page.locator(':focus').getAttribute('aria-label'))[1];
  await page.keyboard.press('Enter');
  await expect.poll(() => page.url()).toMatch(/since=\d{4}-.*until=\d{4}-/);
  await rows(page).toHaveLength(Number(counted));
  await field(page, 'Since').fill('last night');
  await sees(page, '"last night" is not a time');

  await page.goto(`${acme.url}/console/calls?verdict=cut`);
  await page.locator('[data-label="Time"] a').click();
  await follow(page, 'The call that had been allowed');
  await sees(page, /\/srv\/secret.*depth: 2.*A grant.*200, 12 ms/s);
  await inspect(page, 'call');
  await follow(page, grant_id);
  await rows(page).toEqual([expect.stringContaining('/srv/secret')]);
  await follow(page, 'files');
  await rows(page).toHaveLength(10);
  await sees(page, /files.example.*Last used\s+\d+\smin ago.*5 records are missing/s);
  await inspect(page, 'service');
  await follow(page, 'Services');
  await sees(page, /files\s+https:.*mcp/s);
  await inspect(page, 'services');
});

it('leads to the calls of an agent and a partner, says what is missing, and tells a reader why not', async (context) => {
  const { acme, globex } = await startBusy();
  const page = await openConsole(context, acme, 'federation/peers/globex.example');
  await follow(page, "Their agents' calls here");
  await rows(page).toHaveLength(2);
  await page.goto(`${acme.url}/console/agents/planner`);
  await follow(page, 'See its calls');
  await sees(page, `The calls at ${globex.org} are missing.`);
  await sees(page, `can run agent-registry peer update ${acme.org} --share-calls.`);

  await globex.admin.peers.update(acme.org, { share_calls: true });
  const there = {
    agent: `planner@${acme.org}`,
    tool: 'pay',
    right: { source: 'grant', grant_id: 'grt_theirs' },
  };
  await doorAt(globex, 'ledger')([there]);
  await field(page, 'Where').selectOption(`At ${globex.org}`);
  await rows(page).toEqual([expect.stringMatching(/ledger\s+at globex.example\s+pay.*grt_theirs/s)]);
  expect(await page.getByRole('link', { name: /ledger|grt_/ }).count()).toBe(0);
  const reader = new EvidenceReader({ fingerprints: [globex.anchor.fingerprint] });
  for (const line of (await downloaded(page, 'Save evidence')).trimEnd().split('\n'))
    reader.add(JSON.parse(line));
  expect(reader.finish().hosts).toMatchObject([{ org: globex.org, pinned: true, records: 1 }]);
  await page.locator('[data-label="Time"] a').click();
  await sees(page, /Tool\s+pay/);
  await page.goBack();

  await field(page, 'Where').selectOption('Here');
  await field(page, 'Service').fill('mail');
  await sees(page, /No call here matches\s+Partners were not asked/);

  await press(page, 'Sign out');
  await signIn(page, (await acme.admin.tokens.create('wall', 'reader')).token);
  await sees(page, /Your role cannot use this page.*more private than the audit log/s);
  expect(await page.getByRole('link', { name: 'Calls', exact: true }).count()).toBe(0);
});

it("shows a person's name as she has it", async (context) => {
  const acme = await startLiveNode('acme.example');
  const her = await (await withPeople(acme)).signIn('sales/emea%2f');
  await doorAt(acme)([{ agent: 'bot', person: her.id }]);
  await rows(await openConsole(context, acme, 'calls')).toEqual([expect.stringContaining(her.name)]);
});
