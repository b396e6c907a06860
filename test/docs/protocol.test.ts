import { readFileSync } from 'node:fs';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { blocksOf } from './markdown.js';

test('the example in PROTOCOL.md is the exchange of vectors.json that it names', () => {
  const [, example] = /^## An example\n(.*?)^## /ms.exec(readFileSync('federation/PROTOCOL.md', 'utf8'));
  const { exchanges } = JSON.parse(readFileSync('federation/vectors.json', 'utf8'));
  const { op, request, reply } = exchanges.find(({ name }) => example.includes(`"${name}"`));
  const shown = (language: string) =>
    blocksOf(example).flatMap((block) => (block.language === language ? [block.text] : []));
  const abridged = ({ message }) => `{"message": "${message.slice(0, 20)}…${message.slice(-20)}"}`;

  expect(shown('http')).toEqual([
    `POST /v1/federation/${op} HTTP/1.1\nContent-Type: application/json\n\n${abridged(request)}\n`,
    `HTTP/1.1 200 OK\nContent-Type: application/json\n\n${abridged(reply)}\n`,
  ]);
  expect(shown('json').map((text) => JSON.parse(text))).toEqual(
    [request, reply].flatMap(({ message }) => [decodeProtectedHeader(message), decodeJwt(message)]),
  );
});
