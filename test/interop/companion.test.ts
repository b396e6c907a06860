import { execFile, spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { expect, it, type TestContext } from 'vitest';
import { PrivateKey } from '../../src/core/crypto/ed25519.js';
import { pythonSpellings } from '../../src/core/encoding/python-json.js';
import { ManualClock } from '../support/clock.js';
import { needs } from '../support/needs.js';
import { startNode, startPair, tempFolder } from '../support/nodes.js';

/** The package defaults to its authors' host. This replaces the default, and refuses any other address too. */
const PRELUDE = `
import json, os, sys, time
NODE = os.environ["NODE"]

def only_the_node(event, args):
    if event == "urllib.Request" and not args[0].startswith(NODE + "/"):
        raise RuntimeError("not the test's node")
    if event == "socket.getaddrinfo" and args[0] != "127.0.0.1":
        raise RuntimeError("not loopback")

sys.addaudithook(only_the_node)
from workswithagents import AgentIdentity
AgentIdentity.__init__.__defaults__ = AgentIdentity.verify.__defaults__ = (NODE,)
time.time = lambda: int(os.environ["NOW"])
bot = AgentIdentity("bot", api_url=NODE)

def verify(signed, shown):
    message = {"agent_id": "bot", "timestamp": time.time(), "payload": shown}
    return AgentIdentity.verify("bot", message, bot.sign(signed), api_url=NODE)
`;

/** A node on which the key that the package generated is registered. */
async function start(context: TestContext) {
  const env = {
    ...process.env,
    PATH: `${resolve('.venv/bin')}:${process.env.PATH}`,
    HOME: tempFolder(),
  };
  const { status } = spawnSync('python3', ['-c', 'import workswithagents, cryptography'], { env });
  needs(context, 'Python with `pip install workswithagents cryptography`', status === 0);
  const node = await startNode('acme.example', { clock: new ManualClock() });
  const python = async (expression: string) => {
    const { stdout } = await promisify(execFile)(
      'python3',
      ['-c', `${PRELUDE}\nprint(json.dumps(${expression}))`],
      {
        env: { ...env, NODE: node.url, NOW: String(node.clock.now() / 1000) },
        timeout: 60_000,
      },
    );
    return JSON.parse(stdout);
  };
  const key = new PrivateKey(Buffer.from(await python('bot.generate() and bot._private_key.hex()'), 'hex'));
  await node.admin.register({ agent_id: 'bot', owner: 'platform' }, { key });
  return { node, python, key };
}

it('verifies what the package signs, until the agent is revoked', async (context) => {
  const { node, python } = await start(context);
  const payloads = [
    '{}',
    '{"type": "heartbeat", "ok": True, "none": None, "list": [[], {}, "a, b: c"]}',
    String.raw`{"text": "é\U0001F600\x7f\x00\n\"\\/\u2028"}`,
    String.raw`{"\U0001F600": "", "\ufffd": "", "10": "", "9": "", "a": "", "ab": "", "B": ""}`,
    '{"floats": [0.1, -2.5, 1e-4, 1e-5, 1.5e-7, 5e-324, 1e16, 1.5e21, 1e100, -0.0]}',
    '{"count": 3, "progress": 1.0, "zero": 0.0, "large": 10**16}',
    '{"ints": list(range(20))}',
    '{"floats": [float(n) for n in range(20)]}',
  ];
  expect(await python(`[verify(p, p) for p in [${payloads}]]`)).toEqual(payloads.map(() => true));
  await node.admin.revoke('bot');
  expect(await python('verify({}, {})')).toBe(false);
});

it("takes Python's spelling however the signature is written", async (context) => {
  const { node, python } = await start(context);
  const hex = await python('bot.sign({"status": "é"})');
  const message = { agent_id: 'bot', timestamp: node.clock.now() / 1000, payload: { status: 'é' } };
  const base64 = Buffer.from(hex, 'hex').toString('base64');
  for (const signature of [
    hex,
    `ed25519:${hex}`,
    `ED25519:${hex.toUpperCase()}`,
    base64,
    `ed25519:${base64}`,
  ]) {
    const check = (shown: object) => node.anyone.verify({ agent_id: 'bot', message: shown, signature });
    expect(await check(message), signature).toMatchObject({ valid: true });
    expect(await check({ ...message, payload: { status: 'e' } })).toMatchObject({
      reason: 'invalid_signature',
    });
  }
});

it("gives an identity's created_at, a partner's too, which no later change moves", async () => {
  const { acme, globex, clock } = await startPair();
  const created_at = new Date(clock.now()).toISOString();
  await acme.register('bot');
  clock.advance(1000);
  await acme.admin.recover('bot', {}, { newKey: PrivateKey.generate() });
  for (const node of [acme, globex])
    expect((await node.http('GET', '/v1/identity/bot@acme.example')).body).toMatchObject({ created_at });
});

it('accepts no signature over another value', async (context) => {
  const { python } = await start(context);
  const pairs = [
    '(1, 2)',
    '(1, "1")',
    '(1, True)',
    '(2**53 + 1, 2**53)',
    '(0.1 + 0.2, 0.3)',
    '(0.0, -0.0)',
    '(float("nan"), None)',
    String.raw`("é", "\\u00e9")`,
    `(["a", "b"], ['a", "b'])`,
  ];
  const verdicts = await python(`[verify({"v": a}, {"v": b}) for a, b in [("same", "same"), ${pairs}]]`);
  expect(verdicts).toEqual([true, ...pairs.map(() => false)]);
});

it('takes a long mix of ints and whole floats as the exact text', async (context) => {
  const { python } = await start(context);
  const payload = '{"v": [1, 2.0, 3, 4.0, 5]}';
  const text = `json.dumps({"agent_id": "bot", "timestamp": time.time(), "payload": ${payload}}, sort_keys=True)`;
  expect(await python(`AgentIdentity.verify("bot", ${text}, bot.sign(${payload}), api_url=NODE)`)).toBe(true);
});

it('answers its unsigned changes with a 401 that says what to do', async (context) => {
  const { node, python, key } = await start(context);
  const replies = await python(
    '{"register": bot.register(), "revoke": bot.revoke(), "rotate": bot.rotate()}',
  );
  for (const verb of ['register', 'revoke', 'rotate']) {
    expect(replies[verb]).toEqual({ error: 401, message: expect.stringContaining(`agent-registry ${verb}`) });
  }
  const { body } = await node.http('GET', '/v1/identity/bot');
  expect(body).toMatchObject({ status: 'active', public_key: key.publicKey });
});

it('tries few spellings, and each parses back to the message', () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), (payload) => {
      const spellings = [...pythonSpellings({ payload })];
      expect(spellings.length).toBeLessThanOrEqual(16);
      for (const text of spellings) expect(JSON.parse(text)).toEqual({ payload });
    }),
  );
});
