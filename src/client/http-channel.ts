import { OPERATIONS, type Operation, routeOf, type Stream } from '../core/api/operations.js';
import { parseIdempotencyKey } from '../core/api/repeats.js';
import { Problem, type Progress } from '../core/api/replies.js';
import { JsonText } from '../core/encoding/json.js';
import { readLines } from '../core/encoding/lines.js';
import { type ErrorCode, hasCode, messageOf, quote, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { parseNodeUrl } from '../core/names/names.js';
import { REMEDIES } from '../core/remedies.js';
import { readTrace, type Trace, type TraceHeaders } from '../core/trace.js';
import { USER_AGENT } from '../core/version.js';
import { ProxyError } from '../network/proxy-error.js';
import type { Channel, ChannelCall } from './channel.js';

export interface HttpOptions {
  /** The node's address, with its path prefix if it has one. */
  url: string;
  /** An admin or reader token. It is sent with every call. */
  token?: string;
  /** How long the node may stay silent. Default 30 s. */
  timeoutMs?: number;
  /** Replaces the global `fetch`, as for a client certificate. The proxy variables are then its business. */
  fetch?: typeof fetch;
  /** The W3C trace that calls belong to, or a function that gives the current one. An invalid one is ignored. */
  trace?: TraceHeaders | (() => TraceHeaders | undefined);
}

export function currentTrace({ trace }: Pick<HttpOptions, 'trace'>): Trace | undefined {
  return readTrace(typeof trace === 'function' ? trace() : trace);
}

const NDJSON = 'application/x-ndjson';
const REPLY_BYTES = 4 * LIMITS.pageBytes;

export function httpChannel(options: HttpOptions): Channel {
  const base = parseNodeUrl(options.url);
  const token = options.token?.trim();
  // Checked here because fetch would quote a malformed header, token and all, in its error.
  if (token !== undefined && !/^[\x21-\x7e]+$/.test(token)) {
    throw new RegistryError(
      'invalid_token',
      'The token is empty, or holds spaces or other stray characters.',
    );
  }
  return async (call) => {
    try {
      return await exchange(base, options, call, token);
    } catch (error) {
      const hidesAgents = OPERATIONS[call.operation].access === 'public';
      const mayNeedOne = hasCode(error, 'unauthorized') || (hidesAgents && hasCode(error, 'agent_not_found'));
      if (token || !call.credential || !mayNeedOne) throw error;
      return exchange(base, options, call, await call.credential());
    }
  };
}

async function exchange(
  base: string,
  options: HttpOptions,
  call: ChannelCall,
  bearer: string | undefined,
): Promise<unknown> {
  const operation: Operation = OPERATIONS[call.operation];
  const lines = send(base, options, call, bearer);
  // The first step makes the request, so that a refusal is thrown here and not from inside a stream.
  const type = (await lines.next()).value;
  if (operation.streams) return openStream(lines, base);
  if (type === NDJSON) return resultIn(lines, call, base);
  let text = '';
  for await (const line of lines) {
    text += `${line}\n`;
    if (text.length > REPLY_BYTES) throw unreachable(base, 'its reply is too long');
  }
  return operation.reply.def.type === 'string' ? text : parse(text, base);
}

/** Yields the reply's media type, and then its lines. */
async function* send(
  base: string,
  options: HttpOptions,
  call: ChannelCall,
  bearer: string | undefined,
): AsyncGenerator<string> {
  const operation: Operation = OPERATIONS[call.operation];
  const timeoutMs = options.timeoutMs ?? 30 * SECOND;
  const silence = new AbortController();
  let timer = setTimeout(() => silence.abort(), timeoutMs);
  try {
    const response = await (options.fetch ?? fetch)(urlOf(base, call), {
      method: routeOf(call.operation).methods[0],
      headers: {
        accept: operation.streams ? 'text/event-stream' : `application/json, ${NDJSON}`,
        'user-agent': USER_AGENT,
        ...(call.trace ?? currentTrace(options)),
        ...(bearer && { authorization: `Bearer ${bearer}` }),
        ...(call.idempotencyKey !== undefined && {
          'idempotency-key': parseIdempotencyKey(call.idempotencyKey),
        }),
        ...(call.body && { 'content-type': 'application/json' }),
      },
      body: call.body instanceof JsonText ? call.body.text : call.body && JSON.stringify(call.body),
      redirect: 'error',
      signal: call.signal ? AbortSignal.any([call.signal, silence.signal]) : silence.signal,
    });
    const lines = readLines(response.body ?? [], REPLY_BYTES);
    if (!response.ok) throw failureOf(response.status, (await lines.next()).value ?? '', base);
    const type = response.headers.get('content-type')?.split(';')[0] ?? '';
    // A stream may be silent until the node's next keep-alive line, so that gap is added to the timeout.
    const quietMs = operation.streams || type === NDJSON ? timeoutMs + LIMITS.keepAliveMs : timeoutMs;
    clearTimeout(timer);
    yield type;
    for (;;) {
      timer = setTimeout(() => silence.abort(), quietMs);
      const line = await lines.next();
      clearTimeout(timer);
      if (line.done) return;
      yield line.value;
    }
  } catch (error) {
    if (error instanceof RegistryError || call.signal?.aborted) throw error;
    if (silence.signal.aborted) throw unreachable(base, 'it did not answer in time');
    const cause = (error as Error).cause ?? error;
    if (cause instanceof RegistryError) throw cause;
    if (cause instanceof ProxyError)
      throw new RegistryError('unreachable', `Cannot reach a registry at ${base}: ${cause.message}.`);
    throw unreachable(base, messageOf(cause) || 'the connection failed');
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

function urlOf(base: string, { operation, id = '', query = {} }: ChannelCall): URL {
  // A URL parser would resolve these as path steps, and so reach another route.
  const { path } = routeOf(operation);
  if (path.includes('{id}') && /^\.{0,2}$/.test(id))
    throw new RegistryError('invalid_request', `${quote(id)} is not an ID.`);
  const url = new URL(base + path.replace('{id}', encodeURIComponent(id)));
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
  }
  return url;
}

/** The node's first line says where the stream starts. */
async function openStream(lines: AsyncGenerator<string>, base: string): Promise<Stream<unknown>> {
  const after = /^id: (-?\d+)$/.exec((await lines.next()).value ?? '')?.[1];
  if (after !== undefined) return Object.assign(eventsIn(lines, base), { after: Number(after) });
  await lines.return(undefined);
  throw unreachable(base, 'its reply is not an event stream');
}

async function* eventsIn(lines: AsyncIterable<string>, base: string): AsyncGenerator<unknown> {
  for await (const line of lines) {
    if (line.startsWith('data:')) yield parse(line.slice('data:'.length), base);
  }
}

async function resultIn(lines: AsyncIterable<string>, call: ChannelCall, base: string): Promise<unknown> {
  try {
    for await (const line of lines) {
      if (line === '') continue;
      const step = parse(line, base) as { result?: unknown; problem?: unknown };
      if (step.result) return step.result;
      if (step.problem) throw failureOf(0, JSON.stringify(step.problem), base);
      call.onProgress?.(step as Progress);
    }
  } catch (error) {
    // The node starts this form of reply only once the change is made.
    if (!hasCode(error, 'unreachable')) throw error;
  }
  throw new RegistryError(
    'not_confirmed',
    'The change is made, but the connection ended before every partner had confirmed it. Ask for the confirmation again.',
  );
}

function parse(text: string, base: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw unreachable(base, 'its reply is not JSON');
  }
}

function failureOf(status: number, text: string, base: string): RegistryError {
  const problem = Problem.safeParse(text.startsWith('{') ? parse(text, base) : undefined);
  if (status === 431) {
    const detail = `The token is too long for ${base}. If it lists groups, have the issuer send only those that the rules name.`;
    return new RegistryError('body_too_large', detail);
  }
  if (!problem.success) {
    const what = status === 403 ? 'a proxy or a firewall refused the request' : 'something else answered';
    return unreachable(base, `${what}, with HTTP ${status}`);
  }
  const { code, detail, type: _type, title: _title, ...extra } = problem.data;
  return new RegistryError(code as ErrorCode, detail, extra);
}

function unreachable(base: string, cause: string): RegistryError {
  const remedy = /certificate/.test(cause)
    ? `For a private CA, ${REMEDIES.trustNodeCa.library}`
    : 'Check the URL, and that the node is running';
  return new RegistryError('unreachable', `Cannot reach a registry at ${base}: ${cause}. ${remedy}.`);
}
