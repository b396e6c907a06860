import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { parsePrivateKey } from '../../src/core/crypto/private-key.js';
import { decodeText } from '../../src/core/encoding/bytes.js';
import { readLines } from '../../src/core/encoding/lines.js';
import { parseJsonText } from '../../src/core/text/json-file.js';
import { jsonFaultIn } from '../../src/core/text/json-syntax.js';
import { parseYamlText } from '../../src/core/text/yaml-file.js';
import { PrivateKey } from '../../src/index.js';
import { collect } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

function refusal(read: () => unknown) {
  try {
    read();
    return 'accepted';
  } catch ({ extra, message }) {
    expect(message).toContain(`Line ${extra.line}, column ${extra.column}: `);
    return `${extra.line}:${extra.column} ${message}`;
  }
}
const at = (place: string, cause: string) => new RegExp(`^${place} .*${cause}`);

describe('JSON', () => {
  it.each([
    ['```json\n{}\n```', '1:1', 'Markdown fence'],
    ['Here is the card:\n\n```\n{}\n```', '3:1', 'Markdown fence'],
    ['{\n  // ours\n  "a": 1\n}', '2:3', 'no comments'],
    ['{"a": 1 /* one */}', '1:9', 'no comments'],
    ['{"a": [1, 2,\n]}', '1:12', 'trailing comma'],
    ['{"a": 1\n "b": 2}', '2:2', 'comma is missing'],
    ['{"a": "“b”, c",}', '1:15', 'trailing comma'],
    ['{"a": "“b”, C:\\Users"}', '1:7', 'backslash'],
    ['{“a”: 1}', '1:2', 'curly quote \\(U\\+201C'],
    ['{"a”: "b"}', '1:4', 'curly quote'],
    ['{"a": "b”,\n"c": 1}', '1:9', 'curly quote'],
    ["{'a': 1}", '1:2', 'double quotes'],
    ['{a: 1}', '1:2', 'Names and text go in double quotes'],
    ['{"😀": True}', '1:7', 'lower case'],
    ['{"a": NaN}', '1:7', 'no such value'],
    ['{"a": 1.2.0}', '1:10', 'not a JSON number'],
    ['[007]', '1:3', 'not a JSON number'],
    ['[1.]', '1:2', 'not a JSON number'],
    ['{"a": {{url}}}', '1:8', 'placeholder'],
    ['{"a":\u00a01}', '1:6', 'no-break space'],
    ['{"a": 1\u200b}', '1:8', 'invisible character \\(U\\+200B'],
    ['{"a"：1}', '1:5', 'full-width'],
    ['{"a": [1, ...]}', '1:11', 'ellipsis'],
    ['{"a": "C:\\Users"}', '1:7', 'backslash'],
    ['{"a": "say "hi""}', '1:13', 'needs a backslash'],
    ['{"a": "b\tc"}', '1:7', 'has a tab'],
    ['{"a" 1}', '1:6', 'colon'],
    ['{"a": }', '1:7', 'value is missing'],
    ['{"a": true\u200b}', '1:11', 'invisible character'],
    ['Here it is: {}', '1:1', 'must start here'],
    ['{}\nHope this helps', '2:1', 'has ended'],
    ['{"a": "one\ntwo"}', '1:7', 'no closing quote'],
    ['{"a": [\n1}', '2:2', 'does not match'],
    ['{"a": [\n1\n', '2:2', 'cut short'],
    ['{}\n{}', '2:1', 'second JSON value'],
    ['name: a\nurl: b', '1:1', 'YAML'],
    ['<!DOCTYPE html>\n<html>', '1:1', 'web page'],
    ['HTTP/1.1 200 OK\n\n{}', '1:1', 'HTTP headers'],
    ['{\\rtf1\\ansi', '1:1', 'rich text'],
    ['{\n<<<<<<< HEAD\n"a": 1', '2:1', 'merge conflict'],
    ['\u001b[1;39m{}', '1:1', 'control character'],
    [' \n', '1:1', 'empty'],
    ['{"a": 1,\n "a": 2}', '2:2', 'appears twice'],
    ['[\n12345678901234567891]', '2:1', 'too large'],
    ['['.repeat(100_000), '1:1', 'nests deeper'],
  ])('%#: names the cause and the place', (text, place, cause) => {
    expect(refusal(() => parseJsonText(text))).toMatch(at(place, cause));
  });

  it('reads indentation of no-break spaces, and leaves text as it is', () => {
    expect(parseJsonText('{\n\u00a0\u00a0"a": "“b”\u00a0// ```"\u00a0\n}')).toEqual({ a: '“b”\u00a0// ```' });
  });

  it('finds a fault whenever the engine does, and never repeats the text', () => {
    const noise = fc.string({ unit: fc.constantFrom(...'{}[]:,"\\/-.e01 \n\tu“\u00a0'), maxLength: 3 });
    const property = fc.property(fc.jsonValue(), fc.nat(), fc.nat(2), noise, (value, pick, cut, added) => {
      const whole = JSON.stringify({ hunter2: value }, null, 1);
      const offset = pick % whole.length;
      const text = whole.slice(0, offset) + added + whole.slice(offset + cut);
      let isValid = true;
      try {
        JSON.parse(text);
      } catch {
        isValid = false;
      }
      const fault = jsonFaultIn(text);
      expect(fault === undefined).toBe(isValid);
      expect(fault?.cause ?? '').not.toContain('hunter2');
    });
    fc.assert(property, { ...SEEDED, numRuns: 3000 });
  });
});

describe('YAML', () => {
  const read = (text: string) => parseYamlText(text, {}).map((document) => document.toJS());

  it.each([
    ['- agent_id:\u00a0bot\n  owner: o', '1:12', 'no-break space'],
    ['-\u00a0agent_id: bot', '1:2', 'no-break space'],
    ['a:\n\u00a0\u00a0b: 1', '2:1', 'no-break space'],
    ['a:\u00a0\n  b: 1', '1:3', 'no-break space'],
    ['a: 1\n\u00a0\nb: 2', '2:1', 'no-break space'],
    ['a: b\u00a0# why', '1:5', 'no-break space'],
    ['a: { b:\u00a0c }', '1:8', 'no-break space'],
    ['a:\n\u3000b: 1', '2:1', 'unusual space'],
    ['a: 1\n\u200bb: 2', '2:1', 'invisible'],
    ['a: 1\n\uFEFFb: 2', '2:1', 'byte-order mark'],
    ['a: “b”', '1:4', 'curly quote'],
    ['a：b', '1:2', 'full-width'],
    ['a:\n  – b', '2:3', 'dash'],
    ['Here it is:\n```yaml\na: 1\n```', '2:1', 'Markdown fence'],
    ['// ours\na: 1', '1:1', 'starts with "#"'],
    ['a:\n\tb: 1', '2:1', 'spaces, not tabs'],
    ['a: 1\nb:2\nc: 3', '2:1', 'space after the colon'],
    ['a: note: b', '1:4', 'holds ": " in quotes'],
    ['{"a": 1,\n "b": 2 // two\n "c": 3}', '2:9', 'no comments'],
  ])('%j is refused with its cause and place', (text, place, cause) => {
    expect(refusal(() => read(text))).toMatch(at(place, cause));
  });

  it.each([
    ['a: ticket\u00a0#5, due:\u00a0now', 'ticket\u00a0#5, due:\u00a0now'],
    ['a: |\n  ```\n  b:\u00a0c\n', '```\nb:\u00a0c\n'],
    ['a: "“b”"', '“b”'],
    ['a: the “best” one # see\u00a0# 5', 'the “best” one'],
    ['a: /*', '/*'],
  ])('%j is text', (text, a) => {
    expect(read(text)).toEqual([{ a }]);
  });

  it('reads back any text that was quoted', () => {
    const text = fc.string({ unit: fc.constantFrom(...'a:#-` \n“”\u00a0\u200b/') });
    const property = fc.property(fc.array(text), (a) => {
      expect(read(stringify({ a }, { defaultStringType: 'QUOTE_DOUBLE' }))).toEqual([{ a }]);
    });
    fc.assert(property, SEEDED);
  });
});

describe('other files', () => {
  const key = PrivateKey.generate();
  const jwk = JSON.stringify(key.toKeyObject().export({ format: 'jwk' }), null, 1);

  it.each([
    [key.toPem().replace('-----BEGIN', '—–BEGIN'), '1:1', 'dash'],
    [key.toPem().replace('BEGIN ', 'BEGIN\u00a0'), '1:11', 'no-break space'],
    [`\`\`\`\n${jwk}\n\`\`\``, '1:1', 'Markdown fence'],
    [jwk.replace(/"\n}/, '",\n}'), '5:\\d+', 'trailing comma'],
    [`# bot\n${'ab'.repeat(32)}`, '1:1', 'comments'],
  ])('a private key %#', (text, place, cause) => {
    expect(refusal(() => parsePrivateKey(Buffer.from(text)))).toMatch(at(place, cause));
  });

  it('names the first byte that is not UTF-8, in a whole file and in a stream', async () => {
    const bytes = Buffer.from('one\r\ntwo\r\ncafé\r\n', 'latin1');
    expect(refusal(() => decodeText(bytes))).toMatch(at('3:4', 'UTF-8'));
    await expect(collect(readLines([bytes.subarray(0, 7), bytes.subarray(7)], 99))).rejects.toThrow(
      'Line 3, column 4',
    );
  });

  it.each([
    ['UTF-8', (text) => Buffer.from(text)],
    ['UTF-16LE', (text) => Buffer.from(text, 'utf16le')],
    ['UTF-16BE', (text) => Buffer.from(text, 'utf16le').swap16()],
  ])('reads %s, with or without a mark', (_name, encode) => {
    for (const mark of ['', '\uFEFF'])
      expect(decodeText(encode(`${mark}a: é𝄞\uFFFD\r\nb\rc`))).toBe('a: é𝄞\uFFFD\nb\nc');
  });

  it('refuses a file that is not text', () => {
    expect(refusal(() => decodeText(gzipSync('{}')))).toMatch(at('1:2', 'plain text'));
    const utf32 = Buffer.from('fffe00007b0000007d000000', 'hex');
    expect(refusal(() => parseJsonText(decodeText(utf32)))).toMatch(at('1:1', 'UTF-32'));
    expect(refusal(() => parseYamlText(decodeText(utf32), {}))).toMatch(at('1:1', 'UTF-32'));
  });
});
