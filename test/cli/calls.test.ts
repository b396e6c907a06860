import { describe, expect, it } from 'vitest';
import { Agent, RegistryClient } from '../../src/client/index.js';
import { systemClock } from '../../src/client/system-clock.js';
import { HOUR } from '../../src/core/limits.js';
import { collect, pair, startNode } from '../support/nodes.js';
import { doorAt, HOSTILE } from '../support/reported-calls.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const start = (org = 'acme.example') => startNode(org, { clock: { ...systemClock, advance: () => {} } });
const words = (node, flags: string) => `calls --url ${node.url} --token ${node.token} ${flags}`.trim();
const DONE = { status: 200, error: null, ms: 12 };
const UNSAFE = /[^\n\r -~]/;

describe('the command', () => {
  it("shows each call with its right and outcome, the gaps, and a caller's text as text, in every form", async () => {
    const acme = await start();
    const now = Date.now();
    await doorAt(acme)([
      { at: now - 30 * HOUR, tool: 'old' },
      {
        at: now - 2 * HOUR,
        tool: 'read_file',
        capability: 'files:read',
        resources: ['/srv/a', '/srv/b c'],
        right: { source: 'grant', grant_id: 'grt_1' },
        outcome: DONE,
      },
      { at: now - HOUR, tool: HOSTILE, resources: [HOSTILE], verdict: 'refused', why: 'no_right', count: 7 },
      { type: 'gap', since: now - 3 * HOUR, until: now - 2 * HOUR, why: 'overflow', count: 5 },
    ]);
    const [table, json, csv] = await Promise.all(
      ['', '--json', '--csv --limit 1'].map((form) => here.run(words(acme, `--since 12h ${form}`))),
    );

    expect(table.stdout.trimEnd().split('\n')).toEqual([
      expect.stringMatching(/^TIME +AGENT +WHERE +VERDICT +RIGHT +OUTCOME +WHAT$/),
      expect.stringMatching(
        /files +refused 7 times: no_right +- +- +"=cmd.*\\u001b\[2J\\u202etxt.exe\\nallowed\\u3164/,
      ),
      expect.stringMatching(
        /planner@acme.example +files +allowed +grt_1 +200, 12 ms +read_file \/srv\/a "\/srv\/b c" \[files:read\]$/,
      ),
      expect.stringMatching(
        /^gap: 5 records are missing in files at acme.example, from .* than it could hold\.$/,
      ),
    ]);
    expect(JSON.parse(json.stdout)).toMatchObject({
      calls: [{ tool: HOSTILE }, { tool: 'read_file' }],
      gaps: [{ why: 'overflow', count: 5 }],
      failures: [],
      more: false,
    });
    expect(csv.stdout.trimEnd().split('\r\n')).toEqual([
      expect.stringMatching(/^\uFEFF"type","at",/),
      expect.stringMatching(/^"call",.*,"'=cmd\|""\/C calc""!A0\\u001b.*"refused","no_right"/),
      expect.stringMatching(/^"gap",.*"overflow"/),
      expect.stringMatching(/^"more",/),
    ]);
    for (const { code, stdout, stderr } of [table, json, csv]) {
      expect([code, UNSAFE.test(stdout.replace(/^\uFEFF/, ''))]).toEqual([0, false]);
      expect(stderr).toContain('5 records are missing');
    }
  });

  it('says what it did not ask, lets an agent read its own, and names a partner that fails', async () => {
    const [acme, globex] = await Promise.all([start(), start('globex.example')]);
    await pair(acme, globex);
    here.write('planner.pem', (await acme.register('planner')).toPem());
    await doorAt(acme)([{ tool: 'mine' }, { tool: 'theirs', agent: 'other@acme.example' }]);
    await globex.stop();
    const [empty, own, partners, backwards] = await Promise.all([
      here.run(words(acme, '--agent planer --verdict cut')),
      here.run(`calls --url ${acme.url} --as planner --key planner.pem`),
      here.run(words(acme, '--agent planner --org * --csv')),
      here.run(words(acme, '--since 1h --until yesterday')),
    ]);
    await globex.start();
    expect(empty.stdout).toMatch(
      /^No call at acme.example is recorded with agent planer, verdict cut\.\nNo agent planer .*\n.*add --org '\*'/,
    );
    expect([/mine/.test(own.stdout), /theirs/.test(own.stdout)]).toEqual([true, false]);
    expect(partners).toMatchObject({
      code: 7,
      stdout: expect.stringMatching(/"mine".*\n"failure","","","globex.example"/s),
    });
    expect(backwards).toMatchObject({ code: 2, stderr: expect.stringContaining('must be earlier') });
  });

  it('follows from the past through a restart, with each record once', async () => {
    const acme = await start();
    const report = doorAt(acme);
    const open = await report([{ tool: 'past' }], { closing: false });
    const { output, ended } = here.start(words(acme, '--follow --since 1h --limit 1202 --json'));
    await expect.poll(() => output.stdout).toContain('past');
    await report([{ type: 'outcome', call: open, outcome: DONE }, { tool: 'before' }]);
    await acme.stop();
    await expect.poll(() => output.stderr).toContain('Trying again');
    await acme.start();
    const tools = Array.from({ length: 1200 }, (_, at) => `after-${at}`);
    await doorAt(acme)(tools.map((tool) => ({ tool })));

    const { code, stdout } = await ended;
    const lines = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
    const toolsOf = (wanted: string) => lines.filter(({ type }) => type === wanted).map(({ tool }) => tool);
    expect([code, toolsOf('call'), toolsOf('outcome')]).toEqual([0, ['past', 'before', ...tools], ['past']]);
  });

  it('marks output that breaks off between two pages', async () => {
    const acme = await start();
    await doorAt(acme)(Array.from({ length: 1001 }, () => ({})));
    const url = await here.lossyProxy(acme.url, (path) => path.includes('cursor='));
    const { code, stdout } = await here.run(words({ url, token: acme.token }, '--json'));
    const { calls, failures } = JSON.parse(stdout);
    expect([code, calls.length, failures]).toMatchObject([6, 1000, [{ org: acme.org, code: 'unreachable' }]]);
  });
});

describe('the client', () => {
  it("goes on past empty pages, and keeps every page's gaps and failures once", async () => {
    const gap = { org: 'a', service: null, agent: null, since: 'then', why: 'silent' };
    const pages = {
      first: { calls: [], gaps: [gap], failures: [{ org: 'b' }], next_cursor: 'second' },
      second: { calls: [{ id: 1 }], gaps: [gap], failures: [], next_cursor: 'third' },
      third: { calls: [{ id: 2 }], gaps: [], failures: [] },
    };
    const fetch = async (url) => Response.json(pages[new URL(url).searchParams.get('cursor') ?? 'first']);
    const { calls } = new RegistryClient({ url: 'http://127.0.0.1:1', fetch });
    const omissions = { gaps: [gap], failures: [{ org: 'b' }] };
    expect(await calls.search()).toEqual({ calls: [{ id: 1 }, { id: 2 }], ...omissions });
    expect(await calls.search({ limit: 1 })).toEqual({
      calls: [{ id: 1 }],
      ...omissions,
      next_cursor: 'third',
    });
    expect(await collect(calls.pages({ cursor: 'third' }))).toEqual([pages.third]);
  });

  it('gives an agent its own calls, and stops following when told to', async () => {
    const acme = await start();
    const agent = await Agent.open({ id: 'planner', key: await acme.register('planner'), url: acme.url });
    const stop = new AbortController();
    const batches = agent.registry.calls.follow({}, { signal: stop.signal, everyMs: 1 });
    await batches.next();
    await doorAt(acme)([{ tool: 'mine' }, { agent: 'other@acme.example' }]);
    expect((await agent.calls()).calls).toMatchObject([{ tool: 'mine' }]);
    expect((await batches.next()).value.calls).toMatchObject([{ tool: 'mine' }]);
    stop.abort();
    expect((await batches.next()).done).toBe(true);
  });
});
