import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { Budget } from '../../src/guard/budget.js';
import { EventEditor, editBody } from '../../src/guard/messages.js';
import { SEEDED } from '../support/properties.js';

/** The events that a client dispatches, by the HTML standard's steps. */
function eventsIn(stream: string) {
  const events: { data: string; id: string }[] = [];
  let [data, id] = ['', ''];
  for (const line of stream
    .replace(/^\uFEFF/, '')
    .split(/\r\n|\r|\n/)
    .slice(0, -1)) {
    const [, field, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(line);
    if (line === '' && data !== '') events.push({ data: data.slice(0, -1), id });
    if (line === '') data = '';
    else if (field === 'data') data += `${value}\n`;
    else if (field === 'id') id = value;
  }
  return events;
}

test('a client gets just the edited events, however the stream is spelt and split', () => {
  const line = fc.constantFrom(
    '',
    '',
    'data: é',
    'data:a',
    'data:  b',
    'data',
    'id: 1',
    ': c',
    'datax: d',
    '\uFEFFdata: e',
  );
  const lines = fc.array(fc.tuple(line, fc.constantFrom('\n', '\r', '\r\n')), { maxLength: 30, size: 'max' });
  const edit = (text: string) => (text === '' ? text : `<${text}>`);
  fc.assert(
    fc.property(lines, fc.integer({ min: 1, max: 40 }), (parts, step) => {
      const stream = parts.flat().join('');
      const bytes = Buffer.from(stream);
      const editor = new EventEditor(new Budget().open('bot'), edit);
      let out = '';
      for (let at = 0; at < bytes.length; at += step) out += editor.push(bytes.subarray(at, at + step));
      expect(eventsIn(out)).toEqual(eventsIn(stream).map(({ data, id }) => ({ data: edit(data), id })));
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

test('a keep-alive comment passes at once, and an event holds bytes only until it ends', () => {
  const budget = new Budget();
  const editor = new EventEditor(budget.open('bot'), () => undefined);
  expect(editor.push(Buffer.from(': ping\ndata: a'))).toBe(': ping\n');
  expect(budget.total.bytes).toBe(7);
  expect([editor.push(Buffer.from('\n\n')), budget.total.bytes]).toEqual(['data: a\n\n', 0]);
  expect(() => editor.push(Buffer.alloc(LIMITS.guardMessageBytes + 1, 'a'))).toThrow('over 16 MiB');
});

test('a body is edited if it is called JSON or looks like it', () => {
  const edited = (body: string, type: string) => String(editBody(Buffer.from(body), type, () => 'edited'));
  expect([edited('1', 'application/json'), edited('\uFEFF {}', 'text/plain')]).toEqual(['edited', 'edited']);
  expect([edited('Accepted', 'text/plain'), edited('', 'application/json')]).toEqual(['Accepted', '']);
});
