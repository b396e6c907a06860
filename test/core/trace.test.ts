import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { childOf, newTrace, readTrace, traceIdOf } from '../../src/core/trace.js';

/** The Python client is held to the same. */
const { parents, states } = JSON.parse(readFileSync('test/vectors/traces.json', 'utf8'));
const [[traceparent]] = parents;

it.each(parents)('reads the traceparent %j as %j', (given, read) => {
  expect(readTrace({ traceparent: given, tracestate: 'a=1' })).toEqual(
    read ? { traceparent: read, tracestate: 'a=1' } : undefined,
  );
});

it.each(states)('reads the tracestate %j as %j', (tracestate, read) => {
  expect(readTrace({ traceparent, tracestate })).toEqual({ traceparent, tracestate: read ?? undefined });
});

it('shortens a tracestate by whole members: the long ones, and then the last', () => {
  const member = (key: string, length: number) => `${key}=${'x'.repeat(length - 2)}`;
  const short = [...'abcdef'].map((key) => member(key, 100));
  const tracestate = [member('z', 200), ...short].join();
  expect(readTrace({ traceparent, tracestate }).tracestate).toBe(short.slice(0, 5).join());
});

it('passes on only what is valid and safe in a header, whatever it is given', () => {
  const damaged = fc
    .tuple(fc.nat(55), fc.nat(1), fc.string({ unit: 'binary', maxLength: 2 }))
    .map(([at, drop, text]) => traceparent.slice(0, at) + text + traceparent.slice(at + drop));
  const state = fc.string({ unit: fc.constantFrom('a=1', ',', ' ', '\r\n', '=', 'é', 'x'.repeat(200)) });
  fc.assert(
    fc.property(damaged, state, (traceparent, tracestate) => {
      const trace = readTrace({ traceparent, tracestate }) ?? newTrace();
      const child = childOf(trace);
      expect(readTrace(child)).toEqual(child);
      expect(`${child.traceparent} ${child.tracestate ?? ''}`).toMatch(
        /^00-[\da-f]{32}-[\da-f]{16}-0[0-3] [ -~]{0,512}$/,
      );
      expect(traceIdOf(child)).toBe(traceIdOf(trace));
      expect(child.traceparent).not.toBe(trace.traceparent);
    }),
  );
});
