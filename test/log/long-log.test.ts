import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Point } from '@noble/ed25519';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import * as ed25519 from '../../src/core/crypto/ed25519.js';
import { verifyIdentity } from '../../src/core/federation/identity.js';
import { LIMITS } from '../../src/core/limits.js';
import { sealEntry } from '../../src/core/log/entry.js';
import { SliceVerifier } from '../../src/core/log/slice.js';
import { verifyExport } from '../../src/log/verify.js';
import { hire } from '../delegation/cast.js';
import { startNode, tempFolder } from '../support/nodes.js';

const onThisThread = vi.hoisted(() => ({ checks: 0 }));
vi.mock('node:crypto', async (original) => {
  const crypto = await original<typeof import('node:crypto')>();
  const verify = (...args: unknown[]) => {
    if (args.length < 5) onThisThread.checks += 1;
    return Reflect.apply(crypto.verify, crypto, args);
  };
  return { ...crypto, verify };
});

async function history() {
  const acme = await startNode();
  const key = await acme.register('bot', { capabilities: ['deploy:staging', 'deploy:production'] });
  await acme.anyone.setCapabilities('bot', { capabilities: ['deploy:staging'] }, { key });
  const early = await acme.anyone.audit.checkpoint();
  const [a, b] = [await hire(acme, 'a'), await hire(acme, 'b')];
  await acme.anyone.delegations.accept((await a.issue(b)).token_id, b.signer);
  for (let at = 0; at < 6; at++) await acme.register(`bot-${at}`);
  await acme.admin.revoke('bot-1');
  const entries = await acme.entries();
  const signer = acme.folder.keys.find(entries[0].key_id);
  const checkpoint = await acme.anyone.audit.checkpoint();
  return { entries, signer, early, checkpoint, anchor: await acme.anyone.anchor() };
}

let log: Awaited<ReturnType<typeof history>>;
const shared = async () => (log ??= await history());

const linesOf = (entries) => entries.map((entry) => JSON.stringify(entry));
const verdictOn = (lines, options?) =>
  verifyExport(lines, options).catch(({ code, extra, message }) => ({ code, message, ...extra }));

/** Signs the chain again from `seq` on, as someone who holds the node's key can. */
function sealFrom(seq: number, entries): void {
  for (let at = Math.max(seq, 1); at < entries.length; at++) {
    const { hash: _hash, signature: _signature, ...content } = entries[at];
    const place = { seq: at, previousHash: entries[at - 1].hash, now: Date.parse(log.entries[at].timestamp) };
    entries[at] = sealEntry(content, place, log.signer);
  }
}

const IDENTITY = `01${'00'.repeat(31)}`;
/** It verifies for any message under the key `IDENTITY`. */
const FOR_ANYTHING = `ed25519:${IDENTITY}${'00'.repeat(32)}`;

describe('checking signatures ahead', () => {
  const setInBody = (entry, members: object) => Object.assign(entry.request?.body ?? {}, members);
  const EDITS = [
    () => {},
    (entry) => (entry.reason = 'edited'),
    (entry, other) => (entry.signature = other.signature),
    (entry, other) => setInBody(entry, { signature: other.request?.body.signature ?? 'x' }),
    (entry, other) => (entry.request = other.request),
    (entry, other) => (entry.records = other.records),
    (entry, other) => (entry.authenticated_as = other.authenticated_as),
    (entry) => entry.request && Object.assign(entry.request, { revision: entry.request.revision + 1 }),
    (entry) => setInBody(entry, { public_key: `ed25519:02${'00'.repeat(31)}` }),
    (entry) => setInBody(entry, { public_key: IDENTITY, signature: FOR_ANYTHING }),
  ];
  const LINE_EDITS = [
    (lines) => lines,
    (lines, at) => lines.toSpliced(at, 1),
    (lines, at) => lines.toSpliced(at, 0, lines[at]),
    (lines, at) => lines.with(at, lines[at].slice(0, 99)),
    (lines, at) => lines.with(at, 'null'),
  ];

  it('gives the verdict that checking them in turn gives, on any corrupted log', async () => {
    const { entries, checkpoint } = await shared();
    const seq = fc.nat(entries.length - 1);
    const edit = fc.tuple(fc.nat(EDITS.length - 1), seq, seq, fc.boolean());
    const lineEdit = fc.option(fc.tuple(fc.nat(LINE_EDITS.length - 1), seq), { freq: 2 });
    const causes = new Set<string>();
    const holds = fc.asyncProperty(fc.array(edit, { maxLength: 2 }), lineEdit, async (edits, ofLines) => {
      const copy = structuredClone(entries);
      for (const [which, at, other, isSealed] of edits) {
        EDITS[which](copy[at], structuredClone(entries[other]));
        if (isSealed) sealFrom(at, copy);
      }
      const lines = ofLines ? LINE_EDITS[ofLines[0]](linesOf(copy), ofLines[1]) : linesOf(copy);
      const ahead = await verdictOn(lines, { checkpoints: [checkpoint] });
      const off = vi.spyOn(ed25519, 'verifyOnPool').mockResolvedValue(false);
      const inTurn = await verdictOn(lines, { checkpoints: [checkpoint] }).finally(() => off.mockRestore());
      expect(ahead).toEqual(inTurn);
      causes.add(inTurn.message ?? 'valid');
    });
    const examples = EDITS.map((_, which): [[number, number, number, boolean][], null] => [
      [[which, 2, 4, true]],
      null,
    ]);
    await fc.assert(holds, { seed: 21, numRuns: 120, examples });
    for (const cause of [
      /^valid/,
      /node's signature/,
      /"signature" does not/,
      /small-order/,
      /curve/,
      /JSON/,
    ])
      expect([...causes]).toContainEqual(expect.stringMatching(cause));
  });

  it('takes them off this thread, and remembers none afterwards', async () => {
    const { entries } = await shared();
    onThisThread.checks = 0;
    await verifyExport(linesOf(entries));
    // The two requests about a delegation are not guessed, and the node's descriptor is read ahead and in its turn.
    expect(onThisThread.checks).toBe(4);
    const { hash, signature } = entries[3];
    ed25519.verifySignatureText(log.signer.publicKey, `agent-registry/v1/audit\n${hash}`, signature);
    expect(onThisThread.checks).toBe(5);
  });

  it('vouches for no other message or key', async () => {
    const key = PrivateKey.generate();
    const signature = ed25519.formatSignature(key.sign('a'));
    const verified = [{ key: key.publicKey, message: 'a', signature }];
    const other = ed25519.formatSignature(key.sign('b'));
    expect(ed25519.verifySignatureText(key.publicKey, 'a', other, verified)).toBe(false);
    expect(ed25519.verifySignatureText(key.publicKey, 'b', signature, verified)).toBe(false);
    expect(ed25519.verifySignatureText(PrivateKey.generate().publicKey, 'a', signature, verified)).toBe(
      false,
    );
  });

  it('vouches for no spelling of a small-order key', async () => {
    const generator = Point.fromBytes(
      hexToBytes('26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05'),
    );
    const spellings = [`ed${'ff'.repeat(30)}7f`, `ee${'ff'.repeat(30)}7f`];
    for (let point = generator, count = 0; count < 8; count++, point = point.add(generator))
      spellings.push(bytesToHex(point.toBytes()));
    const withOtherSign = (hex: string) =>
      hex.slice(0, 62) + (hexToBytes(hex)[31] ^ 0x80).toString(16).padStart(2, '0');
    // Under such a key, this signature fits about one message in eight.
    const tries = [...spellings, ...spellings.map(withOtherSign)].flatMap((hex) =>
      Array.from({ length: 40 }, (_, at) =>
        ed25519.verifyOnPool(`ed25519:${hex}`, `${at}`, FOR_ANYTHING).catch(({ code }) => code),
      ),
    );
    expect(new Set(await Promise.all(tries))).toEqual(new Set(['invalid_key']));
  });

  it('reads only so far ahead, and puts a bad entry before a later failure to read', async () => {
    const lines = linesOf((await shared()).entries);
    let read = 0;
    function* endless() {
      for (; ; read++) yield lines[0];
    }
    expect(await verdictOn(endless())).toMatchObject({ seq: 1 });
    expect(read).toBeLessThanOrEqual(LIMITS.entriesAhead);
    function* broken(given: string[]) {
      yield* given;
      throw new Error('The disk failed.');
    }
    expect(await verdictOn(broken(lines.toSpliced(3, 1)))).toMatchObject({ seq: 3 });
    expect(await verdictOn(broken(lines))).toMatchObject({ message: 'The disk failed.' });
  });
});

describe('resuming', () => {
  async function stateOf(size: number) {
    const stateFile = join(tempFolder(), 'audit.state');
    const lines = linesOf((await shared()).entries);
    expect(await verifyExport(lines.slice(0, size), { stateFile })).toMatchObject({ resumed_from: 0 });
    return { stateFile, lines, saved: readFileSync(stateFile, 'utf8') };
  }

  it('from any entry, with the whole log or its tail, ends as one run does', async () => {
    const { entries, early, checkpoint } = await shared();
    const checkpoints = [early, checkpoint];
    const whole = await verifyExport(linesOf(entries), { checkpoints });
    for (let size = 1; size <= entries.length; size++) {
      const { stateFile, lines } = await stateOf(size);
      const given = lines.slice([0, size, size - 1][size % 3]);
      expect(await verifyExport(given, { stateFile, checkpoints })).toEqual({ ...whole, resumed_from: size });
      expect(await verifyExport([], { stateFile })).toMatchObject({ resumed_from: entries.length });
    }
  });

  it('refuses a bad tail, a gap, an older copy and another history, and keeps the state', async () => {
    const { stateFile, lines, saved } = await stateOf(8);
    const forked = structuredClone(log.entries);
    forked[1].reason = 'another story';
    sealFrom(1, forked);
    const refusals: [string[], RegExp, object?][] = [
      [lines.toSpliced(10, 1), /Entry 10 is bad/],
      [lines.slice(9), /entries after 7/],
      [lines.slice(0, 7), /older copy/],
      [linesOf(forked), /does not continue/],
      [linesOf(forked).slice(8), /does not continue/],
      [lines, /of another node/, { fingerprint: `sha256:${'0'.repeat(64)}` }],
      [lines, /differs from the checkpoint/, { checkpoints: [log.checkpoint.replace(/\n\d+\n/, '\n5\n')] }],
    ];
    for (const [given, cause, options] of refusals)
      await expect(verifyExport(given, { stateFile, ...options })).rejects.toThrow(cause);
    await expect(verifyExport(() => [], { stateFile })).rejects.toThrow(/older copy/);
    expect(readFileSync(stateFile, 'utf8')).toBe(saved);
    expect(readdirSync(dirname(stateFile))).toEqual(['audit.state']);
  });

  it('refuses a damaged state, or another file, and leaves it as it is', async () => {
    const { stateFile, lines, saved } = await stateOf(8);
    const rows = saved.trimEnd().split('\n');
    const damaged = [saved.replace('staging', 'stagger'), rows.slice(0, -1).join('\n'), saved.slice(0, 2000)];
    for (const text of [...damaged, rows.toSpliced(2, 1).join('\n'), saved + saved, '', lines.join('\n')]) {
      writeFileSync(stateFile, text);
      await expect(verifyExport(lines, { stateFile })).rejects.toThrow(/is damaged/);
      expect(readFileSync(stateFile, 'utf8')).toBe(text);
    }
  });
});

describe('a slice', () => {
  function check(entries, expected = {}) {
    const slice = new SliceVerifier(entries[0], expected);
    for (const entry of entries) slice.add(entry);
    return slice.finish();
  }

  it('shows edits and gaps, and with the keys also forged signatures', async () => {
    const { entries, anchor } = await shared();
    const [slice, keys] = [entries.slice(4, 9), verifyIdentity(anchor)];
    expect(check(slice)).toMatchObject({ first: 4, last: 8, signatures_checked: 0, fingerprint: null });
    expect(check(slice, { keys })).toMatchObject({ signatures_checked: 5, fingerprint: anchor.fingerprint });
    expect(() => check(slice.with(0, { ...slice[0], reason: 'edited' }))).toThrow(/Entry 4 .*edited/);
    expect(() => check(slice.toSpliced(2, 1))).toThrow(/Entry 6 .*removed/);
    expect(() => check([entries[1], entries[0]])).toThrow(/Entry 0 .*moved/);
    const forged = slice.with(1, { ...slice[1], signature: slice[0].signature });
    expect(() => check(forged, { keys })).toThrow(/Entry 5 .*signature/);
    expect(() => check(slice, { keys, fingerprint: `sha256:${'0'.repeat(64)}` })).toThrow(/fingerprint/);
  });
});
