/** Agents hand out work, pass it on, act on it and take it back. */
import { type Agent, type Delegation, rightsOf } from '../cast.js';
import { askEverywhere } from '../doors/index.js';
import { asSeenBy, type Right } from '../judge.js';
import type { World } from '../world.js';
import { withdraw } from './withdraw.js';

const signerOf = ({ id, key }: Agent) => ({ agentId: id, key });

/** A change is decided some time before its reply, so it is judged by what had been withdrawn when it was sent. */
async function write<T>({ judge, ledger }: World, door: string, rights: Right[], send: () => Promise<T>) {
  const before = rights.flatMap((right) => judge.standing(right));
  const reply = await send().catch((error) => {
    if (before.length > 0) ledger.count(`${door} refused`);
    throw error;
  });
  ledger.count(`${door} admitted`);
  const broken = before.find(({ liftedAt }) => liftedAt === undefined);
  if (broken) ledger.violate(door, `${rights[0].name} acted after "${broken.how}"`);
  return reply;
}

export async function issue(
  world: World,
  issuer: Agent,
  subject: Agent,
  { parent, constraints = [] }: { parent?: Delegation; constraints?: string[] } = {},
) {
  const { home } = issuer;
  const [signer, own] = [signerOf(issuer), rightsOf(issuer)];
  const scope = { actions: ['deploy'], constraints };
  const request = { subject_id: subject.name, scope, task: {}, parent_token_id: parent?.name };
  const { token_id: name, token } = await write(world, 'issue', [...own, asSeenBy(home, subject)], () =>
    home.client().delegations.issue(request, signer),
  );
  const rights = [{ home, name }, subject, ...own, ...(parent?.rights ?? [])];
  const isConstrained = constraints.length > 0 || parent?.isConstrained === true;
  subject.delegations.push({ home, name, token, issuer, root: parent?.root ?? home, isConstrained, rights });
}

export function delegate(world: World, subject = world.dice.pick(world.cast.popular)) {
  const { dice, cast } = world;
  const issuer = dice.chance(0.3) ? dice.pick(cast.popular) : cast.pickActive(cast.agents);
  if (!issuer || issuer === subject) return;
  const parent = dice.chance(0.5) ? issuer.delegations.at(-1) : undefined;
  return issue(world, issuer, subject, { parent, constraints: dice.chance(0.25) ? ['approved'] : [] });
}

export async function actOnTask(
  world: World,
  agent = world.dice.pick(world.cast.popular),
  verb = world.dice.pick(['accept', 'reject', 'reject', 'complete']),
) {
  const { judge, access, ledger, time } = world;
  const task = agent.delegations.at(-1);
  if (!task) return;
  const { delegations } = agent.home.client();
  const sentAt = time.now;
  const rights = [...rightsOf(agent), ...(verb === 'accept' ? [asSeenBy(agent.home, task.issuer)] : [])];
  await write(world, 'task', rights, () => delegations[verb](task.name, signerOf(agent)));
  if (verb !== 'accept') return void judge.withdrawn(task, verb);
  const grounds = access.groundsOf(agent.home, task.issuer, { capability: 'deploy', method: undefined });
  if (grounds.every((ground) => judge.standing(ground).some(({ at }) => at < sentAt)))
    ledger.violate('task: no right', `${agent.name} accepted a task from ${task.issuer.name}`);
}

export async function revokeDelegation(world: World) {
  const { dice, cast, judge, time } = world;
  const agent = dice.pick(cast.popular);
  const delegation = agent.delegations.at(-1);
  if (!delegation) return;
  const { home, name, issuer } = delegation;
  askEverywhere(world, agent);
  await time.sleep(dice.between(0, 40));
  await withdraw(world, {
    home,
    agent,
    confirm: dice.chance(0.7),
    send: (options) => home.client().delegations.revoke(name, signerOf(issuer), options),
    onCommit: () => judge.withdrawn(delegation, 'revoke'),
  });
}
