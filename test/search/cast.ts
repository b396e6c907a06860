import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import type { TestNode } from '../support/nodes.js';

export const ids = ({ agents }) => agents.map(({ agent_id }) => agent_id);
export const scores = ({ agents }) => agents.map(({ agent_id, score }) => [agent_id, score]);

export function described(node: TestNode, id: string, description: string, fields = {}) {
  return node.register(id, { capabilities: ['work'], metadata: { description }, ...fields });
}

export function carded(node: TestNode, id: string, card, fields = {}) {
  const agent_card = {
    name: id,
    description: 'An agent.',
    version: '1',
    supportedInterfaces: [
      { url: 'https://a.example/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
    ],
    ...card,
  };
  const capabilities = (card.skills ?? []).map((skill) => skill.id);
  return node.register(id, { capabilities, metadata: { agent_card }, ...fields });
}

export function withLimits(limits: Partial<Record<keyof typeof LIMITS, number>>) {
  const usual = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => void Object.assign(LIMITS, usual));
}

const TOPICS = [
  /invoice|bill|receipt/,
  /weather|rain|umbrella/,
  /translat|language|french/,
  /salar|payroll|wage/,
];

/** An embedding service whose model knows a few topics, each by several words. */
export async function startEmbeddings() {
  const service = {
    url: '',
    texts: [] as string[],
    keys: new Set(),
    longest: Infinity,
    refused: undefined,
    answer: undefined,
  };
  const server = createServer(async (request, response) => {
    const { input, model } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    service.keys.add(request.headers.authorization);
    if (service.answer) return service.answer(response);
    if (request.url !== '/v1/embeddings') return response.writeHead(404).end();
    if (input.some((text) => text.length > service.longest)) return response.writeHead(400).end();
    if (service.refused && input.some((text) => text.includes(service.refused)))
      return response.writeHead(500).end();
    service.texts.push(...input);
    const data = input.map((text, index) => {
      const values = TOPICS.map((topic) => (topic.test(text.toLowerCase()) ? 1 : 0));
      // A text about none of them points its own way.
      values.push(values.includes(1) ? 0 : 1);
      return { index, embedding: model === 'mirrored' ? values.reverse() : values };
    });
    response.end(JSON.stringify({ data: data.reverse() }));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => server.close().closeAllConnections());
  service.url = `http://127.0.0.1:${server.address().port}`;
  return service;
}
