import { expect, it } from 'vitest';
import { HOUR, MINUTE } from '../../src/core/limits.js';
import { Workspace } from '../cli/harness.js';
import { guardFiles, TYPESCRIPT } from '../people/apps.js';
import { movableTime, startBrowsing } from '../people/browsing.js';
import { startKeycloak } from '../support/keycloak.js';
import { RULES, trust } from '../support/sign-in-provider.js';
import { openConsole, sees, startLiveNode } from './browser.js';
import { tellStory } from './sign-in-story.js';

const here = new Workspace();
const PASSWORD = 'only-for-this-test';

/** The settings that docs/sign-in.md gives. */
function realmFor(nodeUrl: string) {
  const mapper = (protocolMapper: string, config: object) => ({
    name: protocolMapper,
    protocol: 'openid-connect',
    protocolMapper,
    config: { 'access.token.claim': 'true', ...config },
  });
  const groups = ['on-call', 'platform'];
  return {
    realm: 'acme',
    enabled: true,
    groups: groups.map((name) => ({ name })),
    users: groups.map((group) => ({
      username: `${group}-1`,
      enabled: true,
      email: `${group}-1@acme.example`,
      emailVerified: true,
      firstName: group,
      lastName: '1',
      groups: [group],
      credentials: [{ type: 'password', value: PASSWORD }],
    })),
    clients: [
      {
        clientId: 'agent-registry',
        publicClient: true,
        standardFlowEnabled: true,
        redirectUris: [`${nodeUrl}/console/signed-in`, 'http://127.0.0.1/callback'],
        webOrigins: [nodeUrl],
        attributes: { 'pkce.code.challenge.method': 'S256' },
        protocolMappers: [
          mapper('oidc-audience-mapper', { 'included.custom.audience': 'agent-registry' }),
          mapper('oidc-group-membership-mapper', { 'claim.name': 'groups', 'full.path': 'false' }),
        ],
      },
    ],
  };
}

it('signs people in with Keycloak, in the console, from a shell and from an MCP client', {
  timeout: 600_000,
}, async (context) => {
  const node = await startLiveNode('acme.example', { reads: 'token' });
  const url = await startKeycloak(context, realmFor(node.url));
  await trust(node, {
    id: 'staff',
    url,
    audience: 'agent-registry',
    client_id: 'agent-registry',
    rules: RULES,
  });
  const issuer = new URL(url).origin;
  const page = await openConsole(context, { url: node.url, issuer }, 'agents/bot', /Failed to load resource/);
  // Keycloak compiles its pages as they are first asked for.
  page.setDefaultTimeout(120_000);
  const identify = async (person: string, at = page) => {
    await at.locator('#username').fill(person);
    await at.locator('#password').fill(PASSWORD);
    await at.locator('#kc-login').click();
  };
  await tellStory(node, page, identify);

  const env = { XDG_CONFIG_HOME: here.path('config'), AGENT_REGISTRY_URL: node.url };
  const login = here.start('login --no-browser --json', env);
  await expect.poll(() => login.output.stderr).toContain('\n');
  const tab = await page.context().browser().newPage();
  tab.setDefaultTimeout(120_000);
  await tab.goto(JSON.parse(login.output.stderr).sign_in_url);
  await identify('on-call-1', tab);
  await sees(tab, 'You are logged in');
  expect((await login.ended).code).toBe(0);
  expect((await here.run('whoami', { env })).stdout).toMatch(/on-call-1.*responder/s);
  expect(await here.run('logout', { env })).toMatchObject({ code: 0, stderr: '' });

  await here.text(`issuer update staff --people --url ${node.url} --token ${node.token}`);
  await node.admin.apps.add({ id: TYPESCRIPT.id, redirect_uris: [TYPESCRIPT.redirect] });
  const browsing = await startBrowsing(context, (at) => identify('platform-1', at));
  const listTools = await TYPESCRIPT.start({ context, here, browsing, url: await guardFiles(node) });
  expect(await Promise.all([listTools(), browsing.answer('Allow')])).toEqual([
    ['watch'],
    expect.stringContaining('platform-1@acme.example'),
  ]);
  movableTime()(HOUR + 5 * MINUTE);
  expect([await listTools(), browsing.waiting()]).toEqual([['watch'], []]);
});
