import fc from 'fast-check';
import { expect, it } from 'vitest';
import * as browser from '../../src/console/audit/native.js';
import * as node from '../../src/core/crypto/native.js';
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

it.each([
  ['base64', node.base64, browser.base64],
  ['base64url', node.base64url, browser.base64url],
])('writes, reads and refuses the same %s as the browser', (_name, ours, theirs) => {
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
      const written = ours.encode(bytes);
      expect([written, read(ours, written)]).toEqual([theirs.encode(bytes), [...bytes]]);
      expect(read(ours, text)).toEqual(read(theirs, text));
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});
