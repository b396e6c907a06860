/**
 * The arguments that a server declares for its tools. A server ignores any other, so a right that rested on one
 * could be met by a decoy: an allowed `path` beside the `paths` that the tool really reads.
 */
import { LRUCache } from 'lru-cache';
import { objectsIn } from '../../core/card/members.js';
import { digest } from '../../core/encoding/bytes.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { LIMITS } from '../../core/limits.js';
import type { Clock } from '../../core/time/clock.js';
import { messagesIn } from '../messages.js';
import type { AskAsCaller, GuardedRequest, UpstreamRequest } from '../protocol.js';
import type { Message } from './messages.js';
import { NO_SUCH_SESSION, SESSION } from './sessions.js';

export interface DeclaredArguments {
  names: ReadonlySet<string>;
  /** Whether the tool may read others too: its schema allows them outright, or it has no schema. */
  isOpen: boolean;
}

/** What the server declares for one tool, or why that is not known. */
export type ToolSchema = DeclaredArguments | { whyUnknown: string };

const METHOD_NOT_FOUND = -32601;
const UNLISTED: DeclaredArguments = { names: new Set(), isOpen: true };

export function declaredBy({ inputSchema: schema }: JsonObject): DeclaredArguments {
  if (!isObject(schema) || !isObject(schema.properties)) return { names: new Set(), isOpen: true };
  return { names: new Set(Object.keys(schema.properties)), isOpen: Boolean(schema.additionalProperties) };
}

export class ToolSchemas {
  /** For each caller, since a server may show each its own tools. */
  readonly #known = new LRUCache<string, { at: number; schema: Promise<ToolSchema> }>({
    max: LIMITS.mcpToolSchemas,
  });

  /** `onListed` is given each page of tools that it reads. */
  constructor(
    private readonly clock: Clock,
    private readonly onListed: (tools: JsonObject[]) => void,
  ) {}

  /** For the tool that `call` names. It asks in the caller's own name and session. */
  of(request: GuardedRequest, call: Message, ask: AskAsCaller): Promise<ToolSchema> {
    const key = digest(
      JSON.stringify([request.callerId, request.headers[SESSION], request.target, call.params.name]),
    );
    const at = this.clock.monotonic();
    const known = this.#known.get(key);
    if (known && at - known.at < LIMITS.mcpToolSchemaMs) return known.schema;
    const schema = this.#read(request, call, ask);
    this.#known.set(key, { at, schema });
    const forget = (): unknown => this.#known.delete(key);
    // A tool that is not listed yet may be at the next call.
    schema.then((found) => (found === UNLISTED || 'whyUnknown' in found) && forget(), forget);
    return schema;
  }

  async #read(request: GuardedRequest, call: Message, ask: AskAsCaller): Promise<ToolSchema> {
    let cursor: unknown;
    for (let page = 0; page < LIMITS.mcpToolPages; page++) {
      const id = `guard-${crypto.randomUUID()}`;
      const { status, text } = await ask(listRequest(request, call, id, cursor));
      if (status === 404 && request.headers[SESSION] !== undefined) throw NO_SUCH_SESSION;
      const { result, error } = answerIn(text);
      if (isObject(error) && error.code === METHOD_NOT_FOUND) return UNLISTED;
      if (!isObject(result)) return { whyUnknown: `the server answered ${status} and no list of its tools` };
      const tools = objectsIn(result.tools);
      this.onListed(tools);
      const tool = tools.find(({ name }) => name === call.params.name);
      if (tool) return declaredBy(tool);
      cursor = result.nextCursor;
      if (typeof cursor !== 'string') return UNLISTED;
    }
    return { whyUnknown: `the server's list of tools has over ${LIMITS.mcpToolPages} pages` };
  }
}

function listRequest(
  { target, headers }: GuardedRequest,
  { params: { _meta: meta } }: Message,
  id: string,
  cursor: unknown,
): UpstreamRequest {
  const kept = Object.entries(headers).filter(
    ([name]) => !/^(mcp-(name|param-.*)|last-event-id|accept-encoding|range)$/.test(name),
  );
  // Without a session, each request says which revision it speaks and what its client can do.
  const ofTheClient = Object.entries(isObject(meta) ? meta : {}).filter(([key]) =>
    /^io\.modelcontextprotocol\/(protocolVersion|client\w+)$/.test(key),
  );
  const params = { cursor, _meta: ofTheClient.length > 0 ? Object.fromEntries(ofTheClient) : undefined };
  return {
    method: 'POST',
    path: target,
    headers: {
      ...Object.fromEntries(kept.map(([name, value]) => [name, String(value)])),
      accept: 'application/json, text/event-stream',
      ...(headers['mcp-method'] !== undefined && { 'mcp-method': 'tools/list' }),
    },
    body: JSON.stringify({ jsonrpc: '2.0', id, method: 'tools/list', params }),
  };
}

function answerIn(reply: string): JsonObject {
  return objectsIn(messagesIn(reply)).find(({ method }) => method === undefined) ?? {};
}
