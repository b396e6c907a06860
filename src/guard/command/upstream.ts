/** An MCP server on standard input and output, which the proxy sees as a server that speaks Streamable HTTP. */
import { LRUCache } from 'lru-cache';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { LIMITS } from '../../core/limits.js';
import { atMost } from '../../core/time/clock.js';
import type { Visit } from '../../enforce/visit.js';
import { VERSION_KEY } from '../mcp/messages.js';
import { NO_SUCH_SESSION, SESSION } from '../mcp/sessions.js';
import type { UpstreamRequest } from '../protocol.js';
import type { Upstream, UpstreamConnection } from '../upstream.js';
import { type CommandSession, Conversation, type ConversationParts, isRequest } from './conversation.js';
import { type CallerVariables, callerVariables } from './environment.js';
import { ProcessPool } from './pool.js';
import { CommandReply } from './reply.js';
import { valueAt } from './requests.js';
import { withoutRoots } from './roots.js';

interface CommandRequest {
  method: string;
  sessionId: string | undefined;
  body: string;
  variables: CallerVariables;
}

const LOST = JSON.stringify({
  jsonrpc: '2.0',
  id: null,
  error: { code: -32001, message: NO_SUCH_SESSION.message },
});

export class CommandUpstream implements Upstream {
  readonly origin = 'stdio:';
  readonly path = undefined;
  readonly #pool: ProcessPool;
  /** One for each session, by its ID, and those of callers that use none. */
  readonly #conversations = new Map<string, Conversation>();
  /** Sessions whose process has ended. */
  readonly #dormant = new LRUCache<string, CommandSession>({
    max: LIMITS.commandSessions,
    maxEntrySize: LIMITS.commandHandshakeBytes,
    sizeCalculation: ({ handshake = '' }) => handshake.length + 1,
  });

  constructor(private readonly parts: ConversationParts) {
    this.#pool = new ProcessPool(parts.clock);
  }

  async requireSafe(): Promise<void> {
    await this.parts.requireSafe?.();
  }

  take(_upgrades: boolean, caller: Visit): UpstreamConnection {
    let reply: CommandReply | undefined;
    return {
      dispatch: ({ method, headers, body }, handler): void => {
        const headerOf = (name: string): string | undefined => headerIn(headers as string[], name);
        const accepted = headerOf('accept') ?? '*/*';
        reply = new CommandReply(handler, /text\/event-stream|\*\/\*/i.test(accepted));
        this.#serve(
          { method, sessionId: headerOf(SESSION), body: String(body), variables: callerVariables(headerOf) },
          reply,
          caller,
        );
      },
      destroy: () => reply?.abort(),
    };
  }

  giveBack(): void {}

  async ask({ method, headers, body = '' }: UpstreamRequest, caller?: Visit): ReturnType<Upstream['ask']> {
    // The guard asks before it has decided, and a caller with no right here must not start a process.
    if (!caller || caller.decideAgain(this.parts.wants()).refusal) return { status: 403, text: '' };
    const answer = { status: 504, text: '' };
    const reply = new CommandReply(
      {
        onResponseStart: (_reply, status) => Object.assign(answer, { status }),
        onResponseData: (_reply, chunk) => Object.assign(answer, { text: answer.text + chunk }),
        onResponseEnd: () => onEnd(),
      },
      false,
    );
    let onEnd = (): void => {};
    const ended = new Promise<void>((resolve) => (onEnd = resolve));
    const variables = callerVariables((name) => headers[name]);
    this.#serve({ method, sessionId: headers[SESSION], body, variables }, reply, caller);
    await atMost(this.parts.clock, LIMITS.commandStartMs, ended);
    reply.abort();
    return answer;
  }

  reviewCallers(): void {
    for (const conversation of this.#pool.all) conversation.review();
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #serve({ method, sessionId, body, variables }: CommandRequest, reply: CommandReply, caller: Visit): void {
    const messages = method === 'POST' ? messagesOf(body) : [];
    const post = (key: string, session?: CommandSession): void =>
      this.#post(key, session, messages, reply, caller, variables);
    if (messages.some((message) => isRequest(message) && valueAt(message, ['method']) === 'initialize')) {
      const id = crypto.randomUUID();
      reply.headers[SESSION] = id;
      return void post(id, { callerId: caller.id, listeners: new Set() });
    }
    if (sessionId === undefined && method !== 'POST') return void reply.whole(405);
    if (sessionId === undefined) return void post(keyOf(caller, messages));

    const conversation = this.#conversations.get(sessionId);
    const session = conversation?.session ?? this.#dormant.get(sessionId);
    if (session?.callerId !== caller.id || session.handshake === undefined)
      return void reply.whole(404, LOST);
    if (method === 'POST') return void post(sessionId, session);
    if (method === 'GET') {
      session.listeners.add(reply);
      reply.onClose = () => session.listeners.delete(reply);
      reply.beginStream();
      return void conversation?.sendUnsent();
    }
    this.#conversations.delete(sessionId);
    this.#dormant.delete(sessionId);
    conversation?.end();
    for (const listener of session.listeners) listener.end();
    reply.whole(200);
  }

  #post(
    key: string,
    session: CommandSession | undefined,
    messages: JsonSpan[],
    reply: CommandReply,
    caller: Visit,
    variables: CallerVariables,
  ): void {
    const present = this.#conversations.get(key);
    if (present && !present.isOver) return void present.post(messages, reply, caller);
    // Only a request is worth a process.
    if (!messages.some(isRequest)) return void reply.whole(202);
    const conversation = new Conversation(this.parts, caller.id, variables, session, () => {
      this.#pool.remove(conversation);
      if (this.#conversations.get(key) !== conversation) return;
      this.#conversations.delete(key);
      if (session?.handshake !== undefined) this.#dormant.set(key, session);
    });
    this.#conversations.set(key, conversation);
    conversation.post(messages, reply, caller);
    this.#pool.admit(conversation);
  }
}

function messagesOf(body: string): JsonSpan[] {
  const json = JsonSpan.parse(body);
  return (Array.isArray(json.value) ? json.items : [json]).map((message) => {
    const text = withoutRoots(message);
    return text === message.source ? message : JsonSpan.parse(text);
  });
}

/** Work under a delegation is another's, so it is kept apart. And a server speaks only the revision that it first heard. */
function keyOf({ id, credential: { query } }: Visit, [first]: JsonSpan[]): string {
  const isStateless = first && valueAt(first, ['params', '_meta', VERSION_KEY]) !== undefined;
  return `${id} ${isStateless} ${query.token_id ?? query.token ?? ''}`;
}

function headerIn(headers: string[], name: string): string | undefined {
  for (let at = 0; at < headers.length; at += 2) if (headers[at] === name) return headers[at + 1];
  return undefined;
}
