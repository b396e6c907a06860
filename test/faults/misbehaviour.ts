/** The ways in which a partner can go wrong, each as what a relay in front of its real node does. */
import { setTimeout as delay } from 'node:timers/promises';
import { signJws } from '../../src/core/crypto/jws.js';
import { digest } from '../../src/core/encoding/bytes.js';
import { ANSWER_TYPE } from '../../src/core/federation/messages.js';
import { LIMITS } from '../../src/core/limits.js';
import { claimsOf, HANG, type Passing } from '../support/relay.js';

export const hangs = () => ({ '*': HANG });

/** A byte at a time, so that the connection is never idle. */
export function trickles() {
  async function* drip() {
    for (let sent = 0; sent < 6000; sent++) yield delay(100, ' ');
  }
  return { '*': async () => ({ status: 200, body: drip() }) };
}

/** A reply many times the most that a node reads. `sent.most` is the furthest that one got. */
export function floods(sent: { most: number }) {
  const chunk = Buffer.alloc(2 ** 16, ' ');
  async function* flood() {
    for (let bytes = 0; bytes < 64 * LIMITS.peerReplyBytes; bytes += chunk.length) {
      sent.most = Math.max(sent.most, bytes);
      yield chunk;
    }
  }
  return { '*': async () => ({ status: 200, body: flood() }) };
}

export function babbles(key, random) {
  const replies = [
    () => Buffer.from(Array.from({ length: 64 }, () => random.below(256))),
    () => '',
    () => '<html>Welcome</html>',
    () => '['.repeat(100_000),
    () => '{"message":"a.b.c"}',
    () => '{"message":null,"message":1}',
    (question) => question,
    (question) => answer(question, { agent: 7, changes: 'all', lease_ms: -1 }, key),
  ];
  let turn = 0;
  return { '*': async ({ body }) => ({ status: 200, body: replies[turn++ % replies.length](body) }) };
}

/** Properly signed: the feed answers at once from where it was asked, and every search gets the first page. */
export function repeats(key, feedExtras = () => ({})) {
  const frozen = {};
  const first = (passing: Passing) =>
    (frozen[passing.op] ??= passing.forward().then(
      (reply) => claimsOf(reply.body).body,
      (error) => {
        delete frozen[passing.op];
        throw error;
      },
    ));
  const again = (extras) => async (passing: Passing) => ({
    status: 200,
    body: answer(passing.body, { ...(await first(passing)), ...extras() }, key),
  });
  return { feed: again(() => ({ changes: [], ...feedExtras() })), search: again(() => ({})) };
}

function answer(packet: string, body: object, key) {
  const question = claimsOf(packet);
  const claims = {
    ...question,
    iss: question.aud,
    aud: question.iss,
    question: digest(JSON.parse(packet).message),
    time_ms: Date.now(),
    body,
  };
  return JSON.stringify({ message: signJws(ANSWER_TYPE, claims, key) });
}
