import { createHash } from 'node:crypto';
import { compactVerify, jwtVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import vectors from '../../federation/vectors.json';
import { signedStatement } from '../../src/core/calls/evidence.js';
import { verifyAnswerInSteps } from '../../src/core/calls/evidence-answer.js';
import { EvidenceReader } from '../../src/core/calls/evidence-file.js';
import { extendsTree } from '../../src/core/calls/seal.js';
import { keyObject, PrivateKey } from '../../src/core/crypto/ed25519.js';
import { verifyChain } from '../../src/core/delegation/chain.js';
import { acceptedStanding } from '../../src/core/federation/consents.js';
import { headOf, holds } from '../../src/core/federation/evidence.js';
import { activeKeys, verifyIdentity } from '../../src/core/federation/identity.js';
import {
  signAnswer,
  signQuestion,
  verifyAnswer,
  verifyQuestion,
} from '../../src/core/federation/messages.js';
import { FEDERATION } from '../../src/core/federation/operations.js';
import { signRegistration } from '../../src/core/federation/revocation.js';
import { requireLogged } from '../../src/core/federation/shared.js';
import { verifyStatement } from '../../src/core/federation/trust.js';
import { parseNote, verifyCheckpoint } from '../../src/core/log/checkpoint.js';
import { verifyExport } from '../../src/log/verify.js';

const now = vectors.now_ms;
const [hello, found] = vectors.exchanges;
const [acme, globex] = [hello.request, hello.reply].map(({ identity }) => verifyIdentity(identity));
const keyNamed = (name) => new PrivateKey(Buffer.from(vectors.keys[name].seed_hex, 'hex'));
const askedIn = ({ op, request }) => verifyQuestion(request.message, { op, to: globex.org, now }, () => acme);

/** Every check that needs no state. Returns the agents that the answer holds. */
function accept(exchange, message) {
  const { body } = verifyAnswer(message, askedIn(exchange), globex, now);
  if (body.consistency?.to) expect(holds(body.consistency)).toBe(true);
  if (!body.checkpoint) return [];
  const head = verifyCheckpoint(body.checkpoint, globex.org, activeKeys(globex));
  expect(headOf(head)).toEqual(body.consistency.to);
  const agents = body.agents ?? (body.changes ?? [body]).flatMap(({ agent }) => agent ?? []);
  for (const agent of agents) requireLogged(agent, head);
  return agents;
}

it('the identities lead to their anchors, and the statements to each other', () => {
  expect({ [acme.org]: acme.fingerprint, [globex.org]: globex.fingerprint }).toEqual(vectors.fingerprints);
  expect(activeKeys(globex).map(({ kid }) => kid)).toEqual([vectors.keys.globex_signing.kid]);
  expect(verifyStatement(hello.question_claims.body.statement, acme, globex, now).trusts).toBe(true);
  expect(verifyStatement(hello.answer_claims.body.statement, globex, acme, now).trusts).toBe(true);
});

describe.each(vectors.exchanges)('$op: $name', (exchange) => {
  it('is what this implementation signs, byte for byte', () => {
    const asked = askedIn(exchange);
    expect(signQuestion(asked, exchange.question_claims.body, keyNamed('acme_signing'), now).jws).toBe(
      exchange.request.message,
    );
    expect(signAnswer(asked, exchange.answer_claims.body, keyNamed('globex_signing'), now)).toBe(
      exchange.reply.message,
    );
  });

  it('verifies with a JOSE library', async () => {
    const claimsIn = async ({ message }, signer) =>
      JSON.parse(
        Buffer.from(
          (await compactVerify(message, keyObject(vectors.keys[signer].public_key))).payload,
        ).toString(),
      );
    expect(await claimsIn(exchange.request, 'acme_signing')).toEqual(exchange.question_claims);
    expect(await claimsIn(exchange.reply, 'globex_signing')).toEqual(exchange.answer_claims);
  });
});

it('the answers are accepted, and tell the story', () => {
  const statuses = vectors.exchanges.flatMap((exchange) =>
    accept(exchange, exchange.reply.message).map(({ status }) => `${exchange.op} ${status}`),
  );
  expect(statuses).toEqual(['resolve active', 'search active', 'feed revoked']);
  expect(new Set(vectors.exchanges.map(({ op }) => op))).toEqual(new Set(Object.keys(FEDERATION)));
});

it('the delegation token verifies hop by hop, and the feed names it when it ends', async () => {
  const { token_id, standing } = vectors.exchanges.find(({ op }) => op === 'delegation').answer_claims.body;
  const agent = async ({ id }) => ({
    can_act: true,
    capabilities: ['deploy:*'],
    keys: [vectors.keys[id === 'worker' ? 'globex_worker' : 'acme_planner']],
  });
  expect(
    (await verifyChain(token_id, { tokenState: async () => standing, agent }, now)).scope.actions,
  ).toEqual(['deploy:staging']);
  const token = `sha256:${createHash('sha256').update(token_id).digest('hex')}`;
  expect(vectors.exchanges.findLast(({ op }) => op === 'feed').answer_claims.body.ended).toEqual([
    { token, status: 'completed' },
  ]);
});

it("the consent's standing is accepted, and is that of its token", async () => {
  const { consent_id, standing } = vectors.exchanges.find(({ op }) => op === 'consent').answer_claims.body;
  expect(acceptedStanding(standing, { consentId: consent_id, from: globex.org, home: acme.org })).toEqual(
    standing,
  );
  const { person, to, at, token_digest } = standing.terms;
  expect(token_digest).toBe(`sha256:${createHash('sha256').update(vectors.consent_token).digest('hex')}`);
  const { payload } = await jwtVerify(
    vectors.consent_token,
    keyObject(vectors.keys.globex_signing.public_key),
    {
      typ: 'agent-registry-consent+jwt',
      currentDate: new Date(now),
    },
  );
  expect(payload).toMatchObject({
    iss: globex.org,
    sub: person.id,
    aud: at,
    jti: consent_id,
    may_act: { sub: to },
  });
});

it.each(vectors.refused_answers)('an answer $name is refused', ({ message }) => {
  expect(() => accept(found, message)).toThrow(expect.objectContaining({ name: 'RegistryError' }));
});

it("Globex's log verifies, with Acme's cosignature", async () => {
  const lines = vectors.globex_log.map((entry) => JSON.stringify(entry));
  const report = await verifyExport(lines, {
    fingerprint: globex.fingerprint,
    checkpoints: [vectors.cosigned_checkpoint],
  });
  expect(report).toMatchObject({ entries: 10, checkpoints: [{ size: 5, cosigned_by: ['acme.example'] }] });
});

it('the registration ties the revoked agent to its entry, byte for byte', async () => {
  const [{ agent }] = vectors.exchanges.find(({ name }) => name === 'a revocation').answer_claims.body
    .changes;
  const claims = { hash: agent.entry.hash, registered_at: agent.registered_at };
  const { payload } = await compactVerify(
    vectors.registration,
    keyObject(vectors.keys.globex_signing.public_key),
  );
  expect(JSON.parse(Buffer.from(payload).toString())).toEqual(claims);
  expect(signRegistration(claims.hash, claims.registered_at, keyNamed('globex_signing'))).toBe(
    vectors.registration,
  );
});

describe('calls', () => {
  const [search, again] = vectors.exchanges.filter(({ op }) => op.startsWith('calls'));
  const [tree] = search.answer_claims.body.trees;
  const check = (message) => {
    const asked = askedIn(search);
    const { body } = verifyAnswer(message, asked, globex, now);
    return [...verifyAnswerInSteps(body, asked.body, globex, ({ agent }) => agent.endsWith('@acme.example'))];
  };

  it('the answer is accepted, and each false one is refused for its own cause', () => {
    expect(() => check(search.reply.message)).not.toThrow();
    const causes = [/not as it was sealed/, /not one that was asked for/, /another call's/];
    for (const [at, cause] of causes.entries())
      expect(() => check(vectors.refused_calls[at].message)).toThrow(cause);
  });

  it('the statement is what this implementation signs, and its seal continues the log', async () => {
    expect(signedStatement(tree.statement, keyNamed('globex_signing')).signature).toBe(tree.signature);
    const lines = [...vectors.globex_log, tree.logged.entry].map((entry) => JSON.stringify(entry));
    expect(await verifyExport(lines, { checkpoints: [tree.logged.checkpoint] })).toMatchObject({
      entries: 11,
    });
    const sealed = parseNote(tree.logged.entry.records[0].value.checkpoint);
    const [{ proof }] = again.answer_claims.body.consistency;
    expect(extendsTree(sealed, parseNote(tree.statement.checkpoint), proof)).toBe(true);
  });

  it('the file of evidence proves two calls, one with its late outcome', () => {
    const reader = new EvidenceReader({ fingerprints: [globex.fingerprint] });
    expect(vectors.call_evidence.flatMap((line) => reader.add(line)?.record ?? [])).toMatchObject([
      { verdict: 'refused', outcome: null },
      { verdict: 'allowed', outcome: { status: 200 } },
    ]);
    expect(reader.finish().hosts).toMatchObject([{ records: 2, logged: { seq: 10, records: 1 } }]);
  });
});
