import { decodeJwt } from 'jose';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { Disclosure } from '../../src/federation/serve/disclosure.js';
import { stopPacerTime } from '../store/turns.js';
import { startRelayedPair } from '../support/relay.js';

// On a busy machine, a pacer would spread lookups over turns, and so over more questions.
beforeEach(() => void stopPacerTime());

const IDS = Array.from({ length: 40 }, (_, index) => `bot-${index}`);
const full = (id: string) => `${id}@globex.example`;
const questions = (relay) =>
  relay.seen.filter(({ op }) => op === 'resolve').map(({ body }) => decodeJwt(JSON.parse(body).message).body);

describe('lookups that wait together', () => {
  it('share a few questions, and each gets its own answer', async () => {
    const { acme, globex, relay } = await startRelayedPair();
    const keys = await Promise.all(IDS.map((id) => globex.register(id)));
    await globex.register('hidden', { visibility: 'private' });
    await globex.admin.revoke('bot-7');
    await acme.register('own');
    const asked = [...IDS.map(full), full('hidden'), full('absent'), 'own', 'bot@initech.example'];
    const { agents, failures } = await acme.anyone.getMany(asked);
    expect(agents.map(({ agent_id }) => agent_id)).toEqual([...IDS.map(full), 'own']);
    expect(agents.slice(0, -1).map(({ public_key, can_act }) => [public_key, can_act])).toEqual(
      keys.map(({ publicKey }, index) => [publicKey, index !== 7]),
    );
    expect(failures.map(({ code }) => code)).toEqual([
      'agent_not_found',
      'agent_not_found',
      'peer_not_trusted',
    ]);
    expect(
      questions(relay)
        .map(({ also }) => also.length + 1)
        .sort(),
    ).toEqual([10, 16, 16]);

    await expect(acme.anyone.getMany(['own', 'not an ID'])).rejects.toThrow(/"not an ID" is not an agent ID/);
    await globex.admin.revoke('bot-9', {}, { confirm: true });
    expect(await acme.anyone.get(full('bot-9'))).toMatchObject({
      can_act: false,
      resolved: { cache: 'hit' },
    });
  });

  it('answer a hidden agent like a missing one, though it has just changed', async ({ onTestFinished }) => {
    const { acme, globex, relay } = await startRelayedPair();
    await globex.register('first');
    await globex.register('hidden', { visibility: 'private' });
    const { prove } = Disclosure.prototype;
    vi.spyOn(Disclosure.prototype, 'prove').mockImplementationOnce(async function (...given) {
      await globex.admin.suspend('hidden');
      return prove.apply(this, given);
    });
    onTestFinished(() => void vi.restoreAllMocks());
    await acme.anyone.getMany(['first', 'hidden', 'absent'].map(full));
    expect(questions(relay)).toMatchObject([{ agent_id: 'first', also: ['hidden', 'absent'] }]);
  });

  it('ask again for what the partner left out, and believe no agent without its proof', async ({
    onTestFinished,
  }) => {
    const { acme, globex, relay } = await startRelayedPair();
    for (const id of IDS.slice(0, 6)) await globex.register(id);
    const { resolve } = Disclosure.prototype;
    const answering = (change) =>
      vi.spyOn(Disclosure.prototype, 'resolve').mockImplementation(async function (...given) {
        return change(await resolve.apply(this, given));
      });
    onTestFinished(() => void vi.restoreAllMocks());

    answering((answer) => ({ ...answer, also: undefined }));
    expect((await acme.anyone.getMany(IDS.slice(0, 3).map(full))).agents).toHaveLength(3);
    expect(questions(relay)).toHaveLength(3);

    answering((answer) => ({
      ...answer,
      also: answer.also.map((each) => ({ ...each, agent: { ...each.agent, status: 'suspended' } })),
    }));
    const { failures } = await acme.anyone.getMany(IDS.slice(3, 6).map(full));
    expect(failures.map(({ code }) => code)).toEqual(Array(3).fill('peer_answer_invalid'));
  });
});
