/** `decide` and `commit` together, on any mix of rights, with ports that keep the books. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commit } from '../../src/core/access/commit.js';
import { Conditions } from '../../src/core/access/conditions.js';
import { credentialNaming } from '../../src/core/access/credential.js';
import { decide } from '../../src/core/access/decide.js';
import { RegistryError } from '../../src/core/errors.js';
import { SEEDED } from '../support/properties.js';

const credential = credentialNaming({ kind: 'agent', id: 'bot', org: 'acme.example' }, true);
const agent = { agent_id: 'bot', owner: 'platform', can_act: true, keys: [] };
const conditions = new Conditions();
const capability = fc.constantFrom('a', 'b');

/** `left` is how many calls its limit has left. */
const grants = fc.array(
  fc.record({
    capability: fc.constantFrom('a', 'b', '*'),
    left: fc.option(fc.nat(2), { nil: undefined }),
    needsApproval: fc.boolean(),
  }),
  { minLength: 1, maxLength: 4 },
);
const wants = fc.array(
  fc.record({
    capability,
    canBeHeld: fc.constant(true),
    also: fc.array(fc.record({ capability }), { maxLength: 1 }),
  }),
  { minLength: 1, maxLength: 3 },
);

test('a call passes only with every term met, spends only if it is recorded as allowed, and is asked about once', async () => {
  const seen = new Set<string>();
  const property = fc.asyncProperty(
    grants,
    wants,
    fc.boolean(),
    fc.boolean(),
    async (given, asked, approves, records) => {
      const rights = given.map(({ capability, left, needsApproval }, at) => ({
        ...{ capability, source: 'grant', grant_id: `${at}` },
        ...(left !== undefined && { limit: { calls: 2, per: '1h', each: false } }),
        ...(needsApproval && { approvers: ['admin'] }),
      }));
      const facts = { agent, delegation: null, rights, needs_right: true };
      const decideAgain = async (met?) => decide(credential, facts, asked, { now: 0, conditions, met });
      const spent = given.map(() => 0);
      const approved: number[] = [];
      const peek = async (_caller, charges: Record<string, number>) =>
        Object.keys(charges)
          .filter((id) => spent[id] + charges[id] > given[id].left)
          .map((grant_id) => ({ grant_id, resets_at: '', resets_in_ms: 1 }));
      const add = (charges: Record<string, number>, sign: number) => {
        for (const id in charges) spent[id] += sign * charges[id];
      };
      const spend = async (caller, charges) => {
        const usedUp = await peek(caller, charges);
        if (usedUp.length > 0) return { usedUp };
        add(charges, 1);
        return { usedUp, giveBack: () => add(charges, -1) };
      };
      const approve = async (_decision, index: number, offered) => {
        expect([Math.max(...spent), approved.includes(index)]).toEqual([0, false]);
        if (!approves) throw new RegistryError('forbidden', 'Denied.');
        approved.push(index);
        return { rights: offered, approvedBy: 'admin' };
      };
      const record = ({ refusal }) => {
        if (!refusal && !records) throw new RegistryError('unavailable', 'Not recorded.');
        return undefined;
      };

      const decided = await decideAgain();
      const decision = await commit(
        decided,
        { record },
        { spender: { spend, peek }, approver: { approve }, decideAgain },
      );
      seen.add(
        `${decision.refusal?.extra.why ?? decision.refusal?.message ?? `allowed ${Math.max(...spent) > 0} ${approved.length > 0}`}`,
      );
      if (decision.refusal) return void expect(Math.max(...spent)).toBe(0);

      const met = asked.map((_, index) => decision.met?.[index] ?? []);
      expect(spent).toEqual(
        rights.map((right) => (right.limit ? met.filter((own) => own.includes(right)).length : 0)),
      );
      asked.forEach((want, index) => {
        for (const { capability } of [want, ...want.also]) {
          const usable = [...met[index], ...rights.filter(({ limit, approvers }) => !limit && !approvers)];
          expect(usable.some((right) => [capability, '*'].includes(right.capability))).toBe(true);
        }
        if (met[index].some(({ approvers }) => approvers))
          expect(decision.rulings[index].approvedBy).toBe('admin');
      });
      // A door with no ports lets nothing through that rests on a term.
      if (decision.met) expect((await commit(decided)).refusal?.extra.why).toBe('term_not_honoured');
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 1500 });
  expect([...seen]).toEqual(
    expect.arrayContaining([
      'allowed true true',
      'allowed true false',
      'allowed false true',
      'over_limit',
      'Denied.',
    ]),
  );
});
