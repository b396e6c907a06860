import fc from 'fast-check';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { yamlOf } from '../../src/http/yaml.js';

const text = fc
  .tuple(fc.constantFrom('', 'no', '0', 'a b ', 'line\n', '\n\n', '- '), fc.constantFrom(1, 1, 150, 700))
  .map(([part, count]) => part.repeat(count));

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(text, fc.constantFrom(null, 1.5, true)),
    fc.array(tie('value'), { maxLength: 5 }),
    fc.dictionary(text, tie('value'), { maxKeys: 5 }),
  ),
}));

it('writes in pieces exactly what the library writes whole', async () => {
  await fc.assert(
    fc.asyncProperty(value, value, async (first, second) => {
      const entry = { first, absent: undefined, second };
      expect(await yamlOf(entry)).toBe(stringify(entry, { compat: 'yaml-1.1' }));
    }),
  );
});

it('lets other work run while it writes one large member', async () => {
  let hasRun = false;
  setImmediate(() => (hasRun = true));
  await yamlOf({ metadata: { state: Array(2000).fill(0) } });
  expect(hasRun).toBe(true);
});
