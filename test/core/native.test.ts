import fc from 'fast-check';
import { expect, it } from 'vitest';
import * as browser from '../../src/console/audit/native.js';
import * as node from '../../src/core/native.js';
import { SEEDED } from '../support/properties.js';

it('hashes as the browser does', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 300 }), fc.string({ unit: 'binary' }), (bytes, text) => {
      expect(node.sha256(bytes)).toEqual(browser.sha256(bytes));
      expect([node.sha256Hex(bytes), node.sha256Hex(text)]).toEqual([
        browser.sha256Hex(bytes),
        browser.sha256Hex(text),
      ]);
    }),
    SEEDED,
  );
});

it.each(['base64', 'base64url'])('writes, reads and refuses the same %s as the browser', (name) => {
  const read = (coder, text) => {
    try {
      return [...coder.decode(text)];
    } catch {
      return 'refused';
    }
  };
  const nearly = fc.string({ unit: fc.constantFrom(...'AAAQgwB9+/-_== \né'), maxLength: 8 });
  fc.assert(
    fc.property(fc.uint8Array(), nearly, (bytes, text) => {
      const written = node[name].encode(bytes);
      expect([written, read(node[name], written)]).toEqual([browser[name].encode(bytes), [...bytes]]);
      expect(read(node[name], text)).toEqual(read(browser[name], text));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});
