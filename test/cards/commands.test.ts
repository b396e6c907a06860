import { beforeAll, expect, it } from 'vitest';
import { type Served, Workspace } from '../cli/harness.js';
import { CARD, OLD_CARD, SECURED, skill } from './samples.js';

const here = new Workspace();
let node: Served;
beforeAll(async () => {
  node = await here.serve('--org acme.example');
});

async function register(id: string, card: object = CARD) {
  here.key(`${id}.pem`);
  here.write(`${id}.json`, JSON.stringify(card));
  const command = `register ${id} --key ${id}.pem --owner platform --metadata team=a --agent-card ${id}.json`;
  await here.text(command);
  return command;
}
const stored = async (id: string) => (await node.admin.entry(id)).metadata;

it('registers a card of 0.3, again without harm, and shows it as text', async () => {
  const card = { ...SECURED['an API key and OIDC, in 0.3'], description: 'Audits\u001b[2J' };
  expect(await here.text(await register('old', card))).toContain('already registered, exactly so');
  const shown = await here.text('card old');
  expect(shown).toMatch(/^Description +Audits\\u001b\[2J$/m);
  expect(shown).toMatch(/^Addresses +https:\/\/auditor.example\/a2a \(JSONRPC 0.3.0\)$/m);
  expect(shown).toMatch(/^Credentials +key and oidc, or none$/m);
  expect(shown).toMatch(/^audit:tax +Do audit:tax/m);
  expect(await here.text('get old')).toMatch(/^Card +Auditor, with audit:code, audit:tax$/m);
  expect((await here.json('card old')).signatures).toHaveLength(1);
});

it('--metadata keeps the card, and --agent-card keeps the metadata and widens nothing', async () => {
  await register('bot');
  await here.text('update bot --metadata team=b --key bot.pem');
  expect(await stored('bot')).toEqual({ team: 'b', agent_card: CARD });

  here.write('new.json', JSON.stringify({ ...OLD_CARD, url: 'https://new.example', skills: [skill('pay')] }));
  const { code, stderr } = await here.run('update bot --agent-card new.json');
  expect(code).toBe(0);
  expect(Object.keys(await stored('bot')).sort()).toEqual(['agent_card', 'team']);
  expect(await node.admin.get('bot')).toMatchObject({
    capabilities: ['audit:code', 'audit:tax'],
    metadata: { team: 'b', endpoint: 'https://new.example' },
  });
  expect((await node.admin.card('bot')).skills).toEqual([]);

  const advised = /agent-registry (capabilities .*)/.exec(stderr)[1];
  await here.text(advised.replaceAll("'", ''));
  expect((await node.admin.card('bot')).skills).toMatchObject([{ id: 'pay' }]);
});

it('removes a card only when told to, and then advises a command that works', async () => {
  await register('gone');
  await here.text('update gone --clear agent_card');
  expect(await stored('gone')).toEqual({ team: 'a' });
  expect(await here.run('card gone')).toMatchObject({
    code: 4,
    stderr: expect.stringMatching(/gone has no A2A card.*`agent-registry update` and --agent-card/),
  });
  await here.text('update gone --agent-card gone.json');
  expect((await here.run('update gone --clear metadata')).stderr).toContain('card was part of the metadata');
  expect(await stored('gone')).toEqual({});
});

it('a plain PATCH still replaces the metadata whole, and a bad card is explained', async () => {
  await register('patched');
  await node.admin.update('patched', { metadata: { team: 'c' } });
  expect((await node.admin.get('patched')).metadata).toEqual({ team: 'c' });
  await node.admin.update('patched', { metadata: { agent_card: { ...CARD, skills: [skill('a b')] } } });
  await expect(node.admin.card('patched')).rejects.toThrow(/not valid: "skills.0.id"/);
});
