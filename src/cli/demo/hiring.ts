/** The demo's chapters on finding a partner's agent, hiring it, and losing it midway. */
import { Agent, type HireProgress, type HireResult, type PrivateKey } from '../../client/index.js';
import { readToken } from '../../core/delegation/token.js';
import { HOUR, MINUTE } from '../../core/limits.js';
import { writesOf } from '../../core/log/entry.js';
import { GuardedAgent } from './guarded-agent.js';
import { claim, eventually, heading, refusalOf } from './narrator.js';
import type { Network } from './network.js';
import type { NodeProcess } from './node-process.js';

export const PLANNER = 'planner@acme.example';
export const SECOND_AUDITOR = 'auditor-2';
export const MESSAGE = 'Please check INV-2041, INV-2042, INV-2043 and INV-2042.';
const QUERY = 'who can find duplicate charges in our invoices';
const SKILL = 'audit:invoices';

export interface Cast {
  network: Network;
  acme: NodeProcess;
  globex: NodeProcess;
  /** By full ID. */
  keys: Map<string, PrivateKey>;
}

export async function tellHiring({ network, acme, globex, keys }: Cast): Promise<void> {
  const planner = await Agent.open({ id: PLANNER, key: keys.get(PLANNER), url: acme.url });
  const first = new GuardedAgent(network, globex, 'auditor');
  const second = new GuardedAgent(network, globex, SECOND_AUDITOR);

  heading("Acme's planner needs invoices checked, and looks for an agent in plain words.");
  // The first never gets past one invoice, so it is sure to be at work when it is revoked.
  await Promise.all([first.start(HOUR), second.start(100)]);
  await first.register();
  claim(
    `Globex runs an unmodified A2A agent, behind a guard at ${first.url} that lets no stranger in.`,
    (await fetch(`${first.url}/a2a`, { method: 'POST' })).status === 401,
  );
  const [found] = (await planner.registry.search(QUERY)).agents;
  claim(`"${QUERY}" finds ${found?.agent_id}.`, found?.agent_id === first.id);
  const refusal = await refusalOf(planner.hire(found, MESSAGE));
  claim('The planner tries to hire it, and is refused: only Globex says who may.', refusal === 'forbidden');

  heading('Globex grants it, and the work starts.');
  const grant = await globex.admin.grants.add({ to: PLANNER, capabilities: [SKILL] });
  claim(`Globex grants ${SKILL} to ${PLANNER}.`, grant.status === 'active');
  const events: HireProgress[] = [];
  const hiring = planner.hire(found, MESSAGE, {
    timeoutMs: 2 * MINUTE,
    onProgress: (event) => events.push(event),
  });
  // Its failure is reported where it is awaited.
  hiring.catch(() => {});
  const said = (): string | undefined =>
    events.flatMap((event) => (event.type === 'status' && event.text) || [])[0];
  const isWorking = await eventually(async () => said() !== undefined);
  claim(`The planner sends "${MESSAGE}"`, events[0]?.type === 'started');
  claim(`${first.name} streams its progress: "${said()}".`, isWorking);

  heading(`Globex revokes ${first.name} midway, and the work outlives it.`);
  await second.register();
  const reply = await globex.admin.revoke(first.name, { reason: 'It misbehaved.' }, { confirm: true });
  claim('Its guard cuts the open stream.', await eventually(async () => first.cuts > 0));
  const result = await hiring;
  claim(
    `The task moves to ${result.agent_id}, which has the same skill.`,
    reply.status === 'revoked' && result.agent_id === second.id && result.moved_from.join() === first.id,
  );
  claim(`The planner's one call returns the result: "${result.text}".`, result.text.endsWith('INV-2042'));
  for (const node of [acme, globex]) await checkLog(node, result);
}

async function checkLog({ org, admin }: NodeProcess, { task_id, text }: HireResult): Promise<void> {
  const isCompleted = await eventually(
    async () => (await admin.delegations.get(task_id ?? '')).status === 'completed',
  );
  let logged = '';
  for await (const entry of admin.audit.entries()) {
    // A token is in base64, where a search would miss the text.
    const tokens = writesOf(entry, 'delegation').map(({ value }) => readToken(value.token).claims);
    logged += JSON.stringify([entry, tokens]);
  }
  claim(
    `The log of ${org} has the completed task and its digest, and neither the message nor the result.`,
    isCompleted && logged.includes('"digest"') && !logged.includes(MESSAGE) && !logged.includes(text),
  );
}
