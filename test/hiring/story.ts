/**
 * The whole story of hiring, with every party a process of its own. The caller and the agent are programs in any language.
 *
 * A caller takes `NODE_URL ID KEY_FILE QUERY MESSAGE`. It searches, hires the best agent, and prints JSON lines:
 * `{found: ID}`, each progress event, and last `{result}` or `{error: CODE}`.
 *
 * An agent takes the milliseconds that it spends on each invoice, prints its address, and behaves as `src/cli/demo/auditor.ts`.
 */
import { resolve } from 'node:path';
import { decodeJwt } from 'jose';
import { expect } from 'vitest';
import type { Running, Served, Workspace } from '../cli/harness.js';
import { speaker } from '../guard/a2a/scene.js';
import { collect } from '../support/nodes.js';

export type Program = (args: string[]) => Running;

const QUERY = 'who can find duplicate charges in our invoices';
const MESSAGE = 'Please check INV-2041, INV-2042, INV-2043 and INV-2042.';
const CARD = '/.well-known/agent-card.json';
const HOUR = 3_600_000;
const PATIENTLY = { timeout: 120_000 };

export function javaScript(here: Workspace): { caller: Program; agent: Program } {
  const program = (path: string) => (args: string[]) =>
    here.spawn(process.execPath, [resolve(path), ...args]);
  return { caller: program('test/hiring/caller.js'), agent: program('dist/cli/demo/auditor.js') };
}

/** `here` must be a workspace that no other story has used. */
export async function tellStory(here: Workspace, { caller, agent }: { caller: Program; agent: Program }) {
  const [acme, globex] = await startPartners(here);
  const [first] = await Promise.all([host(here, 'auditor', agent([String(HOUR)])), registerOthers(here)]);
  const call = () => caller([acme.url, 'planner@acme.example', here.path('planner.pem'), QUERY, MESSAGE]);

  const refused = call();
  const { stderr } = await refused.ended;
  expect(linesOf(refused), stderr).toEqual([{ found: 'auditor@globex.example' }, { error: 'forbidden' }]);

  await here.text('grant add planner@acme.example --capability audit:invoices --data globex');
  const hiring = call();
  await expect
    .poll(() => linesOf(hiring), PATIENTLY)
    .toContainEqual(expect.objectContaining({ state: 'working', text: 'Reading invoice 1 of 4' }));

  await host(here, 'auditor-2', agent(['0']));
  await here.text('revoke auditor --reason misbehaved --confirm --data globex');
  await expect.poll(() => first.guard.output.stderr).toContain('"verdict":"cut"');
  const tasksOfFirst = async () => (await speaker(first.url).http('POST', '/a2a', LIST)).body.result.tasks;
  await expect.poll(tasksOfFirst).toMatchObject([{ status: { state: 'TASK_STATE_CANCELED' } }]);

  const ended = await hiring.ended;
  expect(ended.code, ended.stderr).toBe(0);
  expect(linesOf(hiring)).toContainEqual(
    expect.objectContaining({ type: 'moved', agent_id: 'auditor-2@globex.example' }),
  );
  const { result } = linesOf(hiring).at(-1);
  expect(result).toMatchObject({ agent_id: 'auditor-2@globex.example', text: 'Billed twice: INV-2042' });

  for (const node of [acme, globex]) {
    await expect
      .poll(async () => (await node.admin.delegations.get(result.task_id)).status)
      .toBe('completed');
    const logged = await logOf(node);
    expect(logged).toMatch(/"task":\{"digest":"sha256:[0-9a-f]{64}"\}/);
    expect(logged + node.output.stderr).not.toMatch(/INV-204|Please check|Billed twice/);
    await here.text(`audit verify --data ${node.org.split('.')[0]}`);
  }
}

const LIST = { jsonrpc: '2.0', id: 1, method: 'ListTasks', params: {} };

async function startPartners(here: Workspace): Promise<Served[]> {
  const nodes = await Promise.all(
    ['acme', 'globex'].map((name) => here.serve(`--data ${name} --org ${name}.example`)),
  );
  for (const [node, { org, url, fingerprint }] of [nodes, nodes.toReversed()])
    await node.admin.peers.add({ org, url, fingerprint, trust_claims: false });
  for (const [node, { org }] of [nodes, nodes.toReversed()])
    await expect.poll(async () => (await node.admin.peers.get(org)).feed.live).toBe(true);
  return nodes;
}

/** The caller, and an agent that the search must pass over. */
async function registerOthers(here: Workspace) {
  here.key('planner.pem');
  here.key('aardvark.pem');
  await here.text('register planner --key planner.pem --owner finance --data acme');
  const metadata = JSON.stringify({ description: 'Finds services that are down' });
  await here.text([
    ...'register aardvark --key aardvark.pem --owner ops --data globex --metadata'.split(' '),
    metadata,
  ]);
}

/** With the commands of docs/hiring.md. */
async function host(here: Workspace, id: string, agent: Running) {
  const url = await firstLineOf(agent);
  here.key(`${id}.pem`);
  await here.text(`register ${id} --key ${id}.pem --owner finance --agent-card ${url}${CARD} --data globex`);
  here.write(`${id}.token`, await here.text(`token create ${id} --role guard --data globex`));
  const guard = here.start(
    `guard --upstream ${url} --port 0 --protocol a2a --for ${id} --data globex --token-file ${id}.token --json`,
  );
  await here.text(
    `update ${id} --agent-card ${JSON.parse(await firstLineOf(guard)).url}${CARD} --data globex`,
  );
  return { url, guard };
}

async function firstLineOf({ output, child }: Running) {
  await expect.poll(() => output.stdout.includes('\n') || child.exitCode !== null, PATIENTLY).toBe(true);
  expect(output.stdout, output.stderr).toContain('\n');
  return output.stdout.split('\n')[0];
}

function linesOf({ output }: Running) {
  return output.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
}

/** With each token decoded, since a search would miss text in base64. */
async function logOf(node: Served) {
  const entries = await collect(node.admin.audit.entries());
  const tokens = entries.flatMap(({ records }) => records.filter(({ kind }) => kind === 'delegation'));
  return JSON.stringify([entries, tokens.map(({ value }) => decodeJwt(value.token))]);
}
