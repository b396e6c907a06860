/** The costliest requests to the routes outside the API table. Strangers may call most of them. */
import { signMessage } from '../../dist/client/signing.js';
import { REGIONS, SERVICES } from '../rig/population.js';
import type { Case, Scene } from './scene.js';
import { overlong, PAYLOADS, times, WORDS } from './shapes.js';

const getting =
  (path: (scene: Scene) => string, expected: string, anonymous = true): Case =>
  (scene) =>
    scene.measure(
      '',
      () => scene.send(path(scene), { anonymous }),
      (reply) => JSON.stringify(reply).includes(expected),
    );

function callTool(scene: Scene, name: string, input: object, anonymous: boolean): Promise<string> {
  const body = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name, arguments: input } };
  const headers = { accept: 'application/json, text/event-stream' };
  return scene
    .send('/mcp', { body, headers, anonymous })
    .then((reply) => (typeof reply === 'string' ? reply : JSON.stringify(reply)));
}

const CALLERS = { 'a stranger': true, 'a reader': false };

export const ADAPTER_CASES: Record<string, Case> = {
  async 'ARD search'(scene) {
    const texts = { 'eight words': WORDS.join(' '), cards: 'capable broken dense' };
    const callers = { 'a stranger': { anonymous: true }, 'a reader': {}, 'a partner': { to: scene.partner } };
    for (const [variant, text] of Object.entries(texts)) {
      for (const [caller, how] of Object.entries(callers)) {
        const search = (): Promise<{ results: unknown[] }> =>
          scene.send('/ard/search', { body: { query: { text }, pageSize: 100 }, ...how });
        await scene.unlessLate(
          scene.measure(`${variant} for ${caller}`, search, ({ results }) => results.length > 0),
        );
      }
    }
  },
  async 'ARD manifest'(scene) {
    for (const [caller, anonymous] of Object.entries(CALLERS)) {
      const read = (): Promise<{ entries: unknown[] }> => scene.send('/.well-known/ard.json', { anonymous });
      await scene.measure(`for ${caller}`, read, ({ entries }) => entries.length > 1);
    }
  },
  async MCP(scene) {
    const { agentId, key } = scene.large;
    const filters = {
      capability: times(16, (index) => `deploy:service${index % SERVICES}`),
      tag: times(16, (index) => `region${index % REGIONS}`),
    };
    const calls: [variant: string, tool: string, input: object, expected: string][] = [
      ['the first call', 'resolve_agent', { agent_id: agentId }, '"can_act":true'],
      ['32 filters and no match', 'find_agents', filters, '"agents":[]'],
      ['eight words', 'find_agents', { q: WORDS.join(' '), limit: 100 }, '"wordy-'],
      ['dense metadata', 'find_agents', { tag: ['dense'], limit: 100 }, '"dense-'],
      ['cards', 'find_agents', { tag: ['capable'], limit: 100 }, '"capable-'],
      ['a list of faults', 'find_agents', { tag: overlong(0) }, '"isError":true'],
      ['a message', 'verify_message', signMessage(agentId, key, PAYLOADS.objects), '"valid":true'],
    ];
    for (const [variant, tool, input, expected] of calls) {
      for (const [caller, anonymous] of Object.entries(CALLERS))
        await scene.measure(
          `${variant} for ${caller}`,
          () => callTool(scene, tool, input, anonymous),
          (text) => text.includes(expected),
        );
    }
  },

  'did:web': getting(({ large }) => `/agents/${large.agentId}/did.json`, 'did:web:'),
  metrics: getting(() => '/metrics', 'agent_registry_', false),
  OpenAPI: getting(() => '/openapi.json', '/v1/registry'),
};
