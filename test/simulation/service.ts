import { createServer, type Server } from 'node:http';
import { requireAgent } from '../../src/client/index.js';
import type { Host } from './host.js';
import type { Request } from './http.js';
import { Machine } from './machine.js';
import { createGuard, type GuardOptions } from './product.js';
import { Connection, type Reply } from './sockets.js';
import type { World } from './world.js';

export const AUDIENCE = 'https://service.example';

/** Each has a path of its own at the guard. No run gives more grants than there are tools. */
const CAPABILITIES = ['deploy', 'read', ...Array.from({ length: 60 }, (_, index) => `tool-${index}`)];

/** Longer than any lease of a storm, so that a lost right must end the wait first. */
export const APPROVAL_WAIT_MS = 8000;

/** A service on a machine of its own, behind a real door that follows `node`. */
export abstract class Service extends Machine {
  abstract readonly door: 'requireAgent' | 'guard';
  /** If not, it lets in whoever has any right here. */
  abstract readonly namesCapability: boolean;
  server: Server;
  /** Each time that the door asked its node about a caller, with the delegation's token or ID, or the consent's ID. */
  readonly questions: { name: string; under: string | undefined; at: number }[] = [];
  /** The requests for approval that its node has told it are withdrawn. */
  readonly withdrawn = new Set<string>();
  /** What to do with each call if it is let in, by its target. */
  readonly #work = new Map<string, (reply: Reply) => void>();
  readonly #connections: Connection[] = [];

  constructor(
    world: World,
    readonly node: Host,
    name: string,
  ) {
    super(world, `${name}.${node.org}`);
  }

  /** `onAdmitted` runs in the moment that the call gets past the door. */
  call(request: Request, onAdmitted: (reply: Reply) => void, onStatus: (status: number) => void) {
    const path = `${request.path}?call=${this.#work.size}`;
    this.#work.set(path, onAdmitted);
    this.#connections.push(new Connection(this.server, { ...request, path }, onStatus));
    return this.#connections.at(-1);
  }

  /** Node keeps a listening server and an open connection, and with them the whole of a run that has ended. */
  switchOff() {
    for (const connection of this.#connections) connection.destroy();
    this.server?.close();
  }

  /** The code behind the door. */
  serve(path: string, reply: Reply) {
    this.#work.get(path)(reply);
  }

  protected linkToNode() {
    const { network, time, ledger } = this.world;
    const onRequest = ({ path, body }: Request) => {
      const at = time.now;
      if (path === '/v1/gateway/facts') {
        const { agent_id: name, token, token_id, consent_id } = JSON.parse(body);
        this.questions.push({ name, under: token ?? token_id ?? consent_id, at });
      }
      if (path === '/v1/gateway/spend') {
        const { number, answered } = JSON.parse(body);
        if (number > answered + 1) ledger.count(`${this.door} got no answer to a count`);
      }
    };
    const fetch = network.fetchFrom(this, onRequest, ({ text }) => {
      if (text.includes('"status":"withdrawn"')) this.withdrawn.add(JSON.parse(text).approval_id);
    });
    const timeoutMs = Math.max(...this.world.leasesMs) + 3000;
    const { anchor, guardToken, readerToken } = this.node;
    return { url: anchor.url, token: guardToken ?? readerToken, timeoutMs, fetch };
  }
}

export class BehindRequireAgent extends Service {
  readonly door = 'requireAgent';
  /** How long it takes over a constraint, if that is not left to chance. */
  constraintMs: number | undefined;

  constructor(
    world: World,
    node: Host,
    readonly namesCapability: boolean,
  ) {
    super(world, node, 'service');
    const { dice, ledger } = world;
    const middleware = requireAgent({
      ...this.linkToNode(),
      audience: AUDIENCE,
      capability: namesCapability ? ({ url }) => url.slice(1, url.indexOf('?')) : undefined,
      clock: this.newClock(),
      constraint: async () => {
        await this.pause(this.constraintMs ?? dice.between(0, dice.pick([100, 500, 6000])));
        return true;
      },
    });
    this.server = createServer((request, response) =>
      middleware(request, response, (error?: Error) => {
        if (error) return ledger.violate('internal', error.stack);
        this.serve(request.url, {
          write: (text) => response.write(text),
          end: () => response.end(),
          isClosed: () => response.destroyed,
        });
      }),
    );
  }
}

/** `globals.ts` hands it the guard's listener, and leads the guard's connections to it. */
export class BehindGuard extends Service {
  readonly door = 'guard';
  readonly namesCapability = true;

  constructor(world: World, node: Host, name = 'guard') {
    super(world, node, name);
  }

  async start() {
    await createGuard({
      node: this.linkToNode(),
      host: this.name,
      publicUrl: AUDIENCE,
      upstream: `https://${this.name}`,
      ...this.protocolOptions(),
      clock: this.newClock(),
    });
  }

  protected protocolOptions(): Pick<GuardOptions, 'protocol' | 'capability' | 'rules' | 'approvalWaitMs'> {
    return {
      protocol: 'http',
      rules: CAPABILITIES.map((capability) => ({ path: `/${capability}`, capability })),
    };
  }
}

/** The only door that holds a call for approval. It has a tool for each path of the other guard. */
export class BehindMcpGuard extends BehindGuard {
  constructor(world: World, node: Host) {
    super(world, node, 'mcp');
  }

  /** Calls the tool that the path names. The body, if there is one, has the rest of `params`. */
  override call(request: Request, onAdmitted: (reply: Reply) => void, onStatus: (status: number) => void) {
    const params = { name: request.path.slice(1), ...JSON.parse(request.body ?? '{}') };
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params });
    const headers = {
      ...request.headers,
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
    };
    return super.call({ method: 'POST', path: '/mcp', headers, body }, onAdmitted, onStatus);
  }

  protected override protocolOptions() {
    const rules = CAPABILITIES.map((capability) => ({ tool: capability, capability }));
    return { protocol: 'mcp' as const, capability: 'tools', rules, approvalWaitMs: APPROVAL_WAIT_MS };
  }
}
