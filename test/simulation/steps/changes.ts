/** Admins, owners and agents suspend, revoke and recover. */
import { type Agent, rightsOf } from '../cast.js';
import { askEverywhere } from '../doors/index.js';
import type { Request } from '../http.js';
import { ADMIN_TOKEN } from '../product.js';
import type { World } from '../world.js';
import { actOnTask, delegate } from './delegations.js';
import { churn, replay } from './thief.js';
import { withdraw } from './withdraw.js';

type Action = 'suspend' | 'revoke' | 'recover';
type Actor = 'admin' | 'owner' | 'agent';

/** What a node that stops or sleeps may do to any request. */
export const MISHAPS = ['unreachable', 'unavailable', 'not_confirmed', 'outcome_unknown'];

export async function changeAgent(world: World, agent = world.dice.pick(world.cast.popular)) {
  const { dice, time } = world;
  if (agent.isChanging) return;
  const done = reserve(agent);
  try {
    const { status, public_key } = await agent.home.admin.get(agent.id);
    if (status === 'revoked') return await replace(world, agent);
    // A recovery may have been made and its reply lost.
    agent.key = agent.keys.find((key) => key.publicKey === public_key);
    // Their answers race the change.
    askEverywhere(world, agent);
    await time.sleep(dice.between(0, 40));
    if (status === 'suspended' && dice.chance(0.5)) return await unsuspend(world, agent);
    const action =
      status === 'active' && dice.chance(0.45)
        ? 'suspend'
        : dice.pick<Action>(['revoke', 'revoke', 'recover']);
    const isOwnDoing = action === 'revoke' && dice.chance(status === 'suspended' ? 0.6 : 0.1);
    const actor = isOwnDoing ? 'agent' : dice.pick<Actor>(['admin', 'owner']);
    const isStolen = !isOwnDoing && dice.chance(action === 'recover' ? 0.7 : 0.4);
    await change(world, agent, { action, actor, isStolen, confirm: dice.chance(0.7), done });
  } finally {
    done();
  }
}

/** Returns a function that frees the agent. Only its first call counts. */
function reserve(agent: Agent) {
  let isOurs = true;
  agent.isChanging = true;
  return () => {
    if (isOurs) agent.isChanging = isOurs = false;
  };
}

/** Gives the place of a revoked agent to a new one, with work to do. */
async function replace(world: World, agent: Agent) {
  const { popular } = world.cast;
  const place = popular.indexOf(agent);
  if (place < 0) return;
  popular[place] = await world.cast.register(agent.home);
  world.attempt(() => delegate(world, popular[place]));
}

async function unsuspend(world: World, agent: Agent) {
  world.judge.lifting(agent, 'suspend');
  await agent.home.admin.unsuspend(agent.id);
  await replay(world, agent);
}

export async function change(
  world: World,
  agent: Agent,
  { action, actor, confirm, isStolen = false, done = () => {} }: Change,
) {
  const { judge, ledger, dice, time } = world;
  const { home, id, key } = agent;
  let last: Request;
  const client = home.client({
    token: { admin: ADMIN_TOKEN, owner: home.readerToken }[actor],
    // Time for a thief to get in between the challenge and the change.
    latencyMs: dice.between(0, isStolen ? 80 : 5),
    onRequest: (request) => (last = request),
  });
  const signers = { owner: { ownerKey: home.ownerKey }, agent: { key } }[actor];
  const newKey = action === 'recover' ? world.newKey() : undefined;
  if (newKey) agent.keys.push(newKey);
  const stopThief = isStolen ? churn(world, agent) : () => {};

  const onCommit = ({ revision }) => {
    stopThief();
    done();
    ledger.count(`${action} by ${actor}${isStolen ? ', against a thief' : ''}`);
    if (actor === 'owner') agent.overheard.push({ request: last, revision });
    if (newKey) agent.key = newKey;
    const withdrawal = judge.withdrawn(newKey ? rightsOf(agent, key)[1] : agent, action, revision);
    if (action === 'suspend') world.attempt(() => actOnTask(world, agent));
    if (action === 'revoke') time.after(500, () => world.attempt(() => replace(world, agent)));
    return withdrawal;
  };
  const send = (options) => client[action](id, {}, { ...signers, ...options, newKey });
  try {
    return await withdraw(world, { home, agent, confirm, send, onCommit, reportsCommit: true });
  } catch (error) {
    if (error.code && !MISHAPS.includes(error.code))
      ledger.violate(`${actor} refused`, `${action} of ${agent.name} gave ${error.code}: ${error.message}`);
    throw error;
  } finally {
    stopThief();
  }
}

interface Change {
  action: Action;
  actor: Actor;
  confirm: boolean;
  isStolen?: boolean;
  /** Called at the commit. */
  done?(): void;
}
