/** A partner's agents that use Acme's services through nginx, with the stock MCP client and with `hire`. */
import { Client, PrivateKeyJwtProvider, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { onTestFinished } from 'vitest';
import { Agent } from '../../src/client/index.js';
import type { NodeProcess } from './node-process.js';

const PATIENCE_MS = 5 * 60_000;

type Signer = Awaited<ReturnType<NodeProcess['hire']>>;

/** It does one piece of work at a time. */
export abstract class BalancedCaller {
  /** The guard that took its latest call. */
  lastGuard: string | undefined;
  /** Those that have answered one since this was last cleared. */
  readonly servedBy = new Set<string>();
  /** Whether it has been told the ID of its present work, and so can ask for the result at any guard. */
  canResume = false;
  /** Whether starting work takes requests to the nodes. */
  abstract readonly asksNodes: boolean;

  /** Resolves to the service's answer. */
  abstract do(name: string): Promise<string>;

  protected fetch = async (url: string | URL, init?: RequestInit) => {
    const reply = await fetch(url, init);
    const tried = reply.headers.get('x-guard')?.split(', ') ?? [];
    const guard = tried.at(-1);
    // nginx repeats a DELETE whose guard died with it, and the session may have ended the first time.
    if (init?.method === 'DELETE' && tried.length > 1 && reply.status === 404) this.lastGuard = tried[0];
    if (guard && init?.method === 'POST') {
      this.lastGuard = guard;
      if (reply.ok) this.servedBy.add(guard);
    }
    return reply;
  };
}

/** A rollover makes callers renew their tokens. The stock client does so when a POST gets 401, but not a DELETE. */
async function endSession(client: Client, transport: StreamableHTTPClientTransport) {
  try {
    await transport.terminateSession();
  } catch (error) {
    if (error.data?.status !== 401) throw error;
    await client.ping();
    await transport.terminateSession();
  }
}

export class ToolCaller extends BalancedCaller {
  readonly asksNodes = false;
  readonly #authProvider: PrivateKeyJwtProvider;
  #session: { client: Client; transport: StreamableHTTPClientTransport } | undefined;

  /** Unless it `keepsSession`, it opens and ends one for each call. */
  constructor(
    private readonly url: string,
    issuer: NodeProcess,
    { id, key }: Signer,
    private readonly keepsSession = true,
  ) {
    super();
    const privateKey = key.toKeyObject().export({ format: 'jwk' });
    const credentials = { clientId: id, privateKey, algorithm: 'EdDSA', expectedIssuer: issuer.url };
    this.#authProvider = new PrivateKeyJwtProvider(credentials);
    onTestFinished(() => this.close());
  }

  async do(name: string) {
    if (!this.keepsSession) await this.close();
    const { client, transport } = this.#session ?? (await this.#open());
    const { content } = await client.callTool(
      { name: 'work', arguments: { name } },
      { timeout: PATIENCE_MS },
    );
    if (!this.keepsSession) await endSession(client, transport);
    return content[0].text;
  }

  async close() {
    await this.#session?.client.close();
    this.#session = undefined;
  }

  async #open() {
    const client = new Client({ name: 'test', version: '1' }, { versionNegotiation: { mode: 'legacy' } });
    const options = { authProvider: this.#authProvider, fetch: this.fetch };
    const transport = new StreamableHTTPClientTransport(new URL(this.url), options);
    await client.connect(transport);
    this.#session = { client, transport };
    return this.#session;
  }
}

export class HiringCaller extends BalancedCaller {
  readonly asksNodes = true;
  readonly #agent: Promise<Agent>;

  constructor(
    private readonly auditor: string,
    home: NodeProcess,
    { id, key }: Signer,
  ) {
    super();
    this.#agent = Agent.open({ id, key, url: home.url, fetch: this.fetch });
  }

  async do(name: string) {
    this.canResume = false;
    const onProgress = ({ type }) => {
      this.canResume ||= type === 'status';
    };
    const { text } = await (await this.#agent).hire(this.auditor, name, {
      onProgress,
      timeoutMs: PATIENCE_MS,
    });
    return text;
  }
}
