/** One version's guard and `requireAgent` follow the other version's node, and serve the clients of both. */
import { once } from 'node:events';
import type { Server } from 'node:http';
import { createInterface } from 'node:readline';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Served } from '../cli/harness.js';
import { type Build, needsRelease, RELEASES, release1, thisVersion } from '../support/releases.js';
import { listen, plainService, UPSTREAMS, type Upstream } from './upstreams.js';

const urlOf = (server: Server) => `http://127.0.0.1:${server.address().port}`;

// Release 1 has no guard and no access tokens.
describe.each(
  RELEASES.filter((release) => release !== release1).flatMap((release) => [
    [`${release.name} in front of a service, with this node`, release, release, thisVersion],
    [`this version in front of a service, with a node of ${release.name}`, release, thisVersion, release],
  ]),
)('%s', (_name, release, front, server) => {
  const host = server.workspace();
  const shell = front.workspace();
  let acme: Served;
  let globex: Served;
  let token: string;
  let agents = 0;

  needsRelease(release, async () => {
    // The partner has the version of the door, so that a revocation crosses versions twice.
    [acme, globex] = await Promise.all([
      host.serve('--org acme.example --reads token'),
      shell.serve('--org globex.example'),
    ]);
    for (const [home, { org, url, fingerprint }] of [
      [acme, globex],
      [globex, acme],
    ])
      await home.admin.peers.add({ org, url, fingerprint });
    token = (await acme.admin.tokens.create('door', 'guard')).token;
    shell.write('guard.token', token);
  });

  /** One of Globex's agents, on the client of `build`. It claims everything, which earns no token. */
  async function visitor(build: Build, capabilities: string[]) {
    const { Agent, PrivateKey } = await build.client();
    const [name, key] = [`bot-${++agents}`, PrivateKey.generate()];
    const agent = await Agent.open({ id: name, key, url: globex.url, token: globex.token });
    await agent.register({ owner: 'ops', capabilities: ['*'] });
    return { name, key, agent, grant: await acme.admin.grants.add({ to: agent.id, capabilities }) };
  }

  async function expectGuarded(url: string, behind: Server, upstream: Upstream) {
    await expect.poll(async () => (await acme.admin.peers.get(globex.org)).feed.live).toBe(true);
    const replies = [];
    behind.on('request', (request, response) => replies.push({ request, response }));
    const [target, issuer] = [url + upstream.path, acme.url];
    const call = (agent, request: RequestInit) => agent.call(target, { issuer, ...request });
    expect((await fetch(target, upstream.ask)).status).toBe(401);

    for (const build of [front, server]) {
      const outsider = await visitor(build, ['something:else']);
      expect((await call(outsider.agent, upstream.ask)).status).toBe(403);

      for (const ending of [...(server === thisVersion ? ['pause'] : []), 'revoke', 'remove the grant']) {
        const { name, agent, grant } = await visitor(build, upstream.granted);
        expect(await (await call(agent, upstream.ask)).text()).toContain(upstream.answer);
        const signed = await agent.fetch(target, { ...upstream.ask, audience: url });
        expect(await signed.text()).toContain(upstream.answer);

        const stream = (await call(agent, upstream.watch)).body.getReader();
        expect((await stream.read()).done).toBe(false);
        const { request, response } = replies.at(-1);
        expect([request.agent?.id ?? request.headers['agent-id'], response.destroyed]).toEqual([
          agent.id,
          false,
        ]);

        // The grant's removal is acknowledged by the door itself, and the revocation by its node.
        if (ending === 'revoke')
          expect((await globex.admin.revoke(name, {}, { confirm: true })).partners).toEqual([
            { org: acme.org, state: 'acknowledged' },
          ]);
        else if (ending === 'pause')
          expect((await acme.admin.peers.pause(globex.org, { confirm: true })).gateways).toBe('acknowledged');
        else
          expect(await acme.admin.grants.remove(grant.grant_id, { confirm: true })).toMatchObject({
            gateways: 'acknowledged',
          });
        await expect(readToEnd(stream)).rejects.toThrow('terminated');
        await expect.poll(() => response.destroyed).toBe(true);
        // The client still holds its token, and gives it without asking the node.
        const authorization = `Bearer ${await agent.accessToken(target, { issuer })}`;
        const late = await fetch(target, {
          ...upstream.ask,
          headers: { ...upstream.ask.headers, authorization },
        });
        expect(late.status).toBe(403);
        if (ending !== 'pause') continue;
        await acme.admin.peers.resume(globex.org);
        await acme.admin.confirm();
        expect(await (await call(agent, upstream.ask)).text()).toContain(upstream.answer);
      }
    }
  }

  test.each(Object.entries(UPSTREAMS))(
    'the guard for %s admits, refuses, and cuts a stream',
    async (protocol, upstream) => {
      const behind = await upstream.start();
      const { child, output, ended } = shell.start(
        `guard --url ${acme.url} --upstream ${urlOf(behind)} --protocol ${protocol} --capability ${upstream.capability} --port 0 --json`,
        { AGENT_REGISTRY_TOKEN_FILE: 'guard.token' },
      );
      await Promise.race([once(child.stdout, 'data'), ended]);
      expect(output.stdout, output.stderr).not.toBe('');
      await expectGuarded(JSON.parse(output.stdout).url, behind, upstream);

      // It reports its counts as it stops.
      child.kill('SIGTERM');
      expect((await ended).code).toBe(0);
      const { activity } = await acme.admin.activity(`bot-${agents}@${globex.org}`);
      expect(activity).toContainEqual(expect.objectContaining({ verdict: 'cut', count: 1 }));
    },
  );

  test('connect gives a refusal as a tool result, and gets a new token for a new grant', async () => {
    const { start, ask, answer } = UPSTREAMS.mcp;
    const [ours, form] = front === thisVersion ? [shell, ' --refusals results'] : [host, ''];
    const guard = shell.start(
      `guard --url ${acme.url} --upstream ${urlOf(await start())} --protocol mcp --capability files --port 0 --json${form}`,
      { AGENT_REGISTRY_TOKEN_FILE: 'guard.token' },
    );
    onTestFinished(() => void guard.child.kill());
    await once(guard.child.stdout, 'data');
    const { agent, key } = await visitor(thisVersion, ['files:watch']);
    ours.write('bot.pem', key.toPem());
    const { child, output, ended } = ours.start(
      `connect ${JSON.parse(guard.output.stdout).url}/mcp --as ${agent.id} --key bot.pem --url ${globex.url} --issuer ${acme.url}`,
    );
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    const next = async () => JSON.parse((await lines.next()).value ?? expect.fail(output.stderr));

    child.stdin.write(`${ask.body}\n`);
    expect(await next()).toMatchObject({
      result: { isError: true, content: [{ text: expect.stringMatching(/^Refused: .*"files:read"/) }] },
    });
    await acme.admin.grants.add({ to: agent.id, capabilities: ['files:read'] });
    child.stdin.end(`${ask.body}\n`);
    expect([await next(), (await ended).code]).toMatchObject([
      { result: { content: [{ text: answer }] } },
      0,
    ]);
  });

  test('requireAgent admits, refuses, and cuts a stream', async () => {
    const upstream = UPSTREAMS.http;
    const behind = await listen((request, response) =>
      door(request, response, () => plainService(request, response)),
    );
    const { requireAgent } = await front.client();
    const door = requireAgent({
      url: acme.url,
      token,
      audience: urlOf(behind),
      capability: upstream.capability,
    });
    onTestFinished(() => door.close());
    await expectGuarded(urlOf(behind), behind, upstream);
  });
});

async function readToEnd(stream: ReadableStreamDefaultReader) {
  while (!(await stream.read()).done);
}
