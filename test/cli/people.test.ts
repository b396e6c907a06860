/** The commands about people, apps and consents, against a node in this process. */
import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/client/system-clock.js';
import { startIssuer } from '../support/issuer.js';
import { startNode } from '../support/nodes.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const clock = { ...systemClock, advance: () => {} };
const NAME = 'analyst@acme.example';

async function setUp() {
  const node = await startNode('acme.example', { clock, reads: 'token' });
  const issuer = await startIssuer();
  const as = (token: string) => (args: string) =>
    here.run(args, { env: { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: token } });
  const jwt = await issuer.sign({ email: NAME, email_verified: true, groups: ['finance'] });
  return { node, issuer, jwt, admin: as(node.token), analyst: as(jwt) };
}

test("an issuer's people are set by flags or by its file, and a flag changes only what it names", async () => {
  const { node, issuer, jwt, admin } = await setUp();
  const people = async () => (await node.admin.issuers.get('staff')).people;
  const add = `issuer add staff ${issuer.url} --audience ${issuer.audience}`;
  expect(await admin(`${add} --recheck 1h`)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('need --people'),
  });
  expect((await admin(`${add} --people --groups-claim teams`)).stdout).toMatch(
    /People +named by "email", with groups in "teams", for 24h.*gives nobody a role/s,
  );
  await admin('issuer update staff --recheck 2h');
  expect(await people()).toEqual({ name: 'email', groups: 'teams', recheck: 7200 });

  here.write('staff.yaml', 'people: { recheck: 12h }\nrules:\n  - { claims: { groups: it }, role: admin }\n');
  await admin('issuer update staff --rules staff.yaml');
  expect(await node.admin.issuers.get('staff')).toMatchObject({
    people: { groups: 'groups', recheck: 43_200 },
    rules: [{ role: 'admin' }],
  });
  here.write('her.jwt', jwt);
  expect((await admin('issuer test her.jwt')).stdout).toMatch(/^Accepted: a person, with no role.*finance/s);
  here.write('bad.yaml', 'rules: []\npeople:\n  recheck: 90d\n');
  expect((await admin('issuer update staff --rules bad.yaml')).stderr).toMatch(/bad.yaml.*line 3/i);

  await admin('issuer update staff --no-people');
  expect(await people()).toBeNull();
});

test('a person with no role consents and revokes, and an admin manages apps, grants and her', async () => {
  const { node, issuer, admin, analyst } = await setUp();
  await node.admin.issuers.add({
    id: 'staff',
    url: issuer.url,
    audience: issuer.audience,
    rules: [],
    people: {},
  });
  await node.register('planner');
  expect((await analyst('whoami')).stdout).toMatch(
    /Name +analyst@acme.example.*Role +none.*Groups +finance/s,
  );

  const add = 'consent add planner --capability files:read,crm:read';
  expect(await admin(add)).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('agent-registry login'),
  });
  const printed = await analyst(`${add} --for 1h`);
  expect(printed.stdout).toMatch(/^eyJ[\w.-]+\n$/);
  expect(printed.stderr).toContain(`planner act for ${NAME}`);
  const saved = JSON.parse((await analyst(`${add} --out planner.consent --json`)).stdout);
  expect([saved.token, statSync(here.path('planner.consent')).mode & 0o777]).toEqual([undefined, 0o600]);
  // A file that is in the way is found before anything is given.
  expect((await analyst(`${add} --out planner.consent`)).code).toBe(5);
  expect(JSON.parse((await analyst('consent list --json')).stdout).consents).toHaveLength(2);
  expect((await analyst('consent list --search crm --newest')).stdout).toMatch(
    new RegExp(`^CONSENT.*\\n${saved.consent_id} .*\\ncns_.*\\n$`),
  );
  expect((await analyst(`consent revoke ${saved.consent_id} --confirm`)).stdout).toMatch(
    /is revoked.*Confirmed/s,
  );
  expect((await admin(`consent show ${saved.consent_id}`)).stdout).toMatch(
    /Person +analyst.*Status +revoked/s,
  );

  await admin('app add editor --redirect-uri http://127.0.0.1/a,b');
  expect((await admin('app list')).stdout).toMatch(/editor +editor +http:\/\/127.0.0.1\/a,b\n/);
  await admin('app update app:editor --redirect-uri none --client-id https://editor.example/client.json');
  expect((await admin('app show editor')).stdout).toMatch(/Redirects +those of its metadata document/);
  expect(
    (await admin('grant add app:* --acting-for group:finance --capability files:read')).stdout,
  ).toContain('files:read to app:*, acting for group:finance');
  expect((await admin('grant list')).stdout).toMatch(/ACTING FOR.*app:\* +group:finance +files:read/s);
  expect((await admin(`rights app:editor --person ${NAME} --capability files:read`)).stdout).toContain(
    `Yes: app:editor may use files:read here for ${NAME}.`,
  );
  expect((await admin('app remove editor --confirm')).stdout).toMatch(/is removed.*Confirmed/s);

  expect((await admin('person list --group finance')).stdout).toMatch(/analyst@acme.example +active +1 /);
  expect((await admin('person list --search auditor')).stdout).toBe('There are no such people.\n');
  expect((await admin(`person suspend ${NAME} --receipt her.json`)).stdout).toMatch(
    /is suspended.*Confirmed/s,
  );
  expect(JSON.parse((await admin(`audit receipt --person ${NAME}`)).stdout).entry).toEqual(
    JSON.parse(here.read('her.json')).entry,
  );
  expect((await analyst(add)).code).toBe(3);
  await admin(`person unsuspend ${NAME}`);
  expect((await admin(`person show ${NAME}`)).stdout).toMatch(/Consents +0/);
  expect((await admin(`person erase ${NAME}`)).stdout).toContain('A new sign-in brings the name back');
  expect((await admin(`person show ${NAME}`)).code).toBe(4);

  const { stdout: log } = await admin('audit log');
  expect(log).toMatch(
    /consent\.add .*\(planner for person:acme.example:\w+; \w+:read, \w+:read; at acme.example/,
  );
  expect(log).toMatch(/person\.suspend .*\(ends 1 consent\)/);
  expect(log).not.toContain(NAME);
});
