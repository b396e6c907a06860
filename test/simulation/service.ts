import { createServer, type Server } from 'node:http';
import { requireAgent } from '../../src/client/index.js';
import type { Host } from './host.js';
import type { Request } from './http.js';
import { Machine } from './machine.js';
import { createGuard } from './product.js';
import { Connection, type Reply } from './sockets.js';
import type { World } from './world.js';

export const AUDIENCE = 'https://service.example';

/** Each has a path of its own at the guard. No run gives more grants than there are tools. */
const CAPABILITIES = ['deploy', 'read', ...Array.from({ length: 60 }, (_, index) => `tool-${index}`)];

/** A service on a machine of its own, behind a real door that follows `node`. */
export abstract class Service extends Machine {
  abstract readonly door: 'requireAgent' | 'guard';
  /** If not, it lets in whoever has any right here. */
  abstract readonly namesCapability: boolean;
  server: Server;
  /** Each time that the door asked its node about a caller, with the delegation's token or ID, or the consent's ID. */
  readonly questions: { name: string; under: string | undefined; at: number }[] = [];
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
    const { network, time } = this.world;
    const fetch = network.fetchFrom(this, ({ path, body }) => {
      const at = time.now;
      if (path === '/v1/gateway/facts') {
        const { agent_id: name, token, token_id, consent_id } = JSON.parse(body);
        this.questions.push({ name, under: token ?? token_id ?? consent_id, at });
      }
    });
    const timeoutMs = Math.max(...this.world.leasesMs) + 3000;
    return { url: this.node.anchor.url, token: this.node.readerToken, timeoutMs, fetch };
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

  constructor(world: World, node: Host) {
    super(world, node, 'guard');
  }

  async start() {
    await createGuard({
      node: this.linkToNode(),
      host: this.name,
      publicUrl: AUDIENCE,
      upstream: `https://${this.name}`,
      protocol: 'http',
      rules: CAPABILITIES.map((capability) => ({ path: `/${capability}`, capability })),
      clock: this.newClock(),
    });
  }
}
