/** Access tokens, and guards' reports. */
import { Agent } from '../../dist/client/index.js';
import { LIMITS } from '../../dist/core/limits.js';
import type { Case, Scene } from './scene.js';
import { times } from './shapes.js';

/** A large agent has every list full, and the scope asks for as many patterns as it may. */
async function tokenOf(scene: Scene): Promise<string> {
  const { agentId: id, key } = scene.large;
  const agent = await Agent.open({ id, key, url: scene.home.anchor.url });
  const { capabilities } = await scene.home.admin.get(id);
  const scope = [
    ...capabilities.slice(0, 8),
    ...times(LIMITS.listItems - 8, (at) => `unheld${at}:${'x'.repeat(200)}*`),
  ];
  return agent.accessToken('https://api.example/', { scope });
}

async function report(scene: Scene, agentOf: (at: number) => string, round: number): Promise<void> {
  const counts = times(LIMITS.activityBatch, (at) => ({
    agent_id: agentOf(at),
    capability: `${round}-${at}`.padEnd(LIMITS.nameLength, 'x'),
    verdict: ['allowed', 'refused', 'cut'][round % 3],
    count: 1,
    last_at: Date.now(),
  }));
  await scene.measureCall(
    'reportActivity',
    { body: { counts } },
    ({ taken }) => taken === counts.length,
    `batch ${round}`,
  );
}

export const OAUTH_CASES = {
  getTokenIssuer: (scene) => scene.measureCall('getTokenIssuer', {}, ({ keys }) => keys.length > 0),
  listPartnerIssuers: (scene) =>
    scene.measureCall('listPartnerIssuers', {}, ({ issuers }) => issuers.length > 0),
  async reportActivity(scene) {
    for (let round = 0; round < 3; round++) await report(scene, () => scene.large.agentId, round);
    const { agents } = await scene.home.admin.list({ limit: LIMITS.activityBatch });
    await report(scene, (at) => agents[at % agents.length]?.agent_id as string, 3);
  },
  async spendCalls(scene) {
    const limit = { calls: 1, per: '1s', each: true };
    const charges: { grant_id: string; calls: number }[] = [];
    for (let at = 0; at < LIMITS.chargesPerSpend; at++) {
      const grant = { to: 'app:spender-*', acting_for: '*', capabilities: [`limited:${at}`], limit };
      charges.push({ grant_id: (await scene.home.admin.grants.add(grant)).grant_id, calls: 1 });
    }
    // As many counts as one request may write: the first callers spend from every grant, and the rest from none.
    const spends = times(LIMITS.spendBatch, (at) => ({
      caller: `caller-${at}`.padEnd(LIMITS.spendCallerLength, 'x'),
      charges: (at + 1) * charges.length <= LIMITS.spendBatch ? charges : [],
    }));
    const body = {
      door: crypto.randomUUID(),
      number: 1,
      answered: 0,
      spends,
      give_back: spends.map((spend) => ({ ...spend, at: Date.now() })),
    };
    await scene.measureCall('spendCalls', { body }, ({ used_up }) => used_up.flat().length === 0);
  },
  async announceService(scene) {
    const body = announcementOf('largest');
    await scene.measureCall('announceService', { body }, ({ sealing_key }) => sealing_key);
  },
  async listServices(scene) {
    for (let at = 0; at < 100; at++)
      await scene.call('announceService', { body: announcementOf(`service-${at}`) });
    await scene.measureCall('listServices', {}, ({ services }) => services.length >= 100);
  },
  getActivity: (scene) =>
    scene.measureCall('getActivity', { id: scene.large.agentId }, ({ activity }) => activity.length > 500),
} satisfies Record<string, Case>;

export const OAUTH_ENDPOINT_CASES: Record<string, Case> = {
  'oauth/token': (scene) =>
    scene.measure(
      '',
      () => tokenOf(scene),
      (token) => token.includes('.'),
    ),
  async 'oauth/register'(scene) {
    const redirect_uris = times(LIMITS.appRedirects, (at) =>
      `http://127.0.0.1/${at}`.padEnd(LIMITS.textLength, 'a'),
    );
    await scene.call('addApp', { body: { id: 'local', redirect_uris } });
    await scene.measure(
      '',
      () => scene.send<{ client_id: string }>('/oauth/register', { body: { redirect_uris } }),
      ({ client_id }) => client_id === 'local',
    );
  },
  async 'oauth/authorize'(scene) {
    const query = new URLSearchParams({
      ...{
        response_type: 'code',
        client_id: 'local',
        code_challenge: 'c'.repeat(43),
        code_challenge_method: 'S256',
      },
      redirect_uri: 'http://127.0.0.1:1/0'.padEnd(LIMITS.textLength + 2, 'a'),
      // With no resource, every service is compared with the scope.
      scope: times(LIMITS.listItems, (at) => `unheld${at}*`).join(' '),
    });
    await scene.measure(
      '',
      () => fetch(`${scene.home.anchor.url}/oauth/authorize?${query}`, { redirect: 'manual' }),
      ({ headers }) => headers.get('location')?.includes('error=invalid_target'),
    );
  },
  async 'oauth/revoke'(scene) {
    const body = new URLSearchParams({ client_id: 'local', token: 'a.'.repeat(100_000) });
    await scene.measure(
      '',
      () => fetch(`${scene.home.anchor.url}/oauth/revoke`, { method: 'POST', body }),
      ({ ok }) => ok,
    );
  },
  async 'oauth/introspect'(scene) {
    const { anchor, token } = scene.home;
    const padding = times(20_000, (at): [string, string] => [`p${at}`, '1']);
    const body = new URLSearchParams([['token', await tokenOf(scene)], ...padding]);
    const ask = async (): Promise<{ active?: boolean }> =>
      (
        await fetch(`${anchor.url}/oauth/introspect`, {
          method: 'POST',
          body,
          headers: { authorization: `Bearer ${token}` },
        })
      ).json() as Promise<object>;
    await scene.measure('', ask, ({ active }) => active);
  },
};

function announcementOf(name: string) {
  const capabilities = Array.from({ length: LIMITS.listItems }, (_, at) => `${name}:tool-${at}`);
  return {
    name,
    url: 'https://files.example',
    protocol: 'mcp' as const,
    capabilities,
    guard: 'a-guard-of-the-bench',
  };
}
