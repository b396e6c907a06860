/** A reader's token is revoked while its request waits: for its own body, or for a partner. */
import { signMessage } from '../../../src/client/index.js';
import { ask } from '../doors/ask.js';
import type { World } from '../world.js';

export async function readWhileRevoked(world: World) {
  const { dice, time, judge, hosts, cast } = world;
  const [home, agent] = [dice.pick(hosts), dice.pick(cast.popular)];
  const { name, token } = await home.admin.tokens.create(`reader-${crypto.randomUUID()}`, 'reader');
  const answer = { door: 'reader token', by: home, rights: [{ home, name }] };
  const headers = { authorization: `Bearer ${token}` };
  const held = () => time.sleep(dice.between(0, 400)).then(() => new Promise((go) => home.whenAwake(go)));
  const questions = [
    { path: '/v1/gateway/facts', body: { agent_id: agent.name } },
    { path: '/v1/identity/verify', body: signMessage(agent.name, agent.key, 'hello', home.now()) },
    { path: `/v1/registry/${agent.name}` },
  ];
  for (const question of questions) {
    const onReply = (_reply, status: number) => {
      if (status === 200) judge.admitted(answer);
      if (status === 401) judge.refused(answer);
    };
    world.attempt(() => ask(home, { ...question, headers, held: question.body && held() }, onReply));
  }
  await time.sleep(dice.between(0, 200));
  await home.admin.tokens.revoke(name);
  // Only its own node knows a token, so the reply is the confirmation.
  judge.withdrawn({ home, name }, 'revoke').confirmedAt = time.now;
}
