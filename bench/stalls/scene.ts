/** A full node and its partner, both under a heap cap, and the means to measure one request to either. */
import { PrivateKey } from '../../dist/client/index.js';
import { type OperationId, type Reply, routeOf } from '../../dist/core/api/operations.js';
import { messageOf } from '../../dist/core/errors.js';
import { check } from '../rig/measure.js';
import { fill, pair } from '../rig/nodes.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import type { Worst } from '../rig/stall-probe.js';
import { BROKEN_CARD, CAPABLE, DENSE, patterns, times, WORDY } from './shapes.js';

const HEAP_MB = 256;

export type Size = Sizes['stalls'];
export type Case = (scene: Scene) => Promise<unknown>;
export type Signer = { agentId: string; key: PrivateKey };
export type Node = Served & { data: string };
type Shape = Omit<Parameters<Served['admin']['register']>[0], 'agent_id' | 'owner'>;

interface Sending {
  method?: string;
  body?: unknown;
  headers?: Record<string, string>;
  to?: Served;
  anonymous?: boolean;
  status?: number;
}

interface Input extends Sending {
  id?: string;
  query?: Record<string, string | number | boolean | string[]>;
}

export class Scene {
  readonly measured = new Map<string, Worst>();
  /** The route whose case is running. */
  route = '';
  readonly capable: Signer[] = [];
  #hired = 0;

  private constructor(
    readonly size: Size,
    readonly home: Node,
    readonly partner: Node,
  ) {}

  static async open(rig: Rig, size: Size): Promise<Scene> {
    const start = async (org: string): Promise<Node> => {
      const data = rig.scratch();
      // A stranger's reads take other paths than a reader's only where reads need a token.
      return { ...(await rig.serve(data, { org, heapMb: HEAP_MB, flags: ['--reads', 'token'] })), data };
    };
    const scene = new Scene(size, ...(await Promise.all([start('acme.example'), start('globex.example')])));
    await fill(rig, scene.home, size.small);
    await scene.#hireAll('wordy', size.wordy, WORDY);
    await scene.#hireAll('dense', size.dense, DENSE);
    await scene.#hireAll('broken', size.capable, BROKEN_CARD);
    scene.capable.push(...(await scene.#hireAll('capable', size.capable, CAPABLE)));
    await pair(scene.home, scene.partner);
    // Two full lists that only partly overlap, so every answer is intersected at both ends.
    const policy = [...patterns().slice(0, 250), 'work:*', 'logs:*', 'deploy:*', 's*'];
    await scene.home.admin.peers.update(scene.partner.anchor.org, { share: policy });
    await scene.partner.admin.peers.update(scene.home.anchor.org, { accept: policy.toReversed() });
    return scene;
  }

  async #hireAll(kind: string, count: number, shape: Shape): Promise<Signer[]> {
    const hired: Signer[] = [];
    while (hired.length < count)
      hired.push(
        ...(await Promise.all(times(Math.min(4, count - hired.length), () => this.hire(shape, kind)))),
      );
    return hired;
  }

  async hire(shape: Shape = CAPABLE, kind = 'spare', at: Served = this.home): Promise<Signer> {
    const signer = { agentId: `${kind}-${this.#hired++}`, key: PrivateKey.generate() };
    await at.admin.register(
      { agent_id: signer.agentId, owner: 'platform', visibility: 'public', ...shape },
      signer,
    );
    return signer;
  }

  /** An agent with every list full, which no case changes but by asking for approvals. */
  get large(): Signer {
    return this.capable[0] as Signer;
  }

  /** Keeps the worst that either node suffers during `request`. Throws if one dies, or the reply is wrong. */
  async measure<T>(variant: string, request: () => Promise<T>, isRight: (reply: T) => unknown): Promise<T> {
    const name = variant ? `${this.route}, ${variant}` : this.route;
    const probe = (): Promise<[Worst, Worst]> => Promise.all([this.home.worst(), this.partner.worst()]);
    try {
      await probe();
      const reply = await request().finally(async () => {
        const [a, b] = await probe();
        const worse = (key: keyof Worst): number => Math.max(a[key], b[key]);
        this.measured.set(name, { cpuMs: worse('cpuMs'), wallMs: worse('wallMs'), heapMb: worse('heapMb') });
      });
      if (!isRight(reply)) throw new Error(`The reply is wrong: ${JSON.stringify(reply).slice(0, 300)}`);
      return reply;
    } catch (cause) {
      throw new Error(`${name}: ${messageOf(cause)}`, { cause });
    }
  }

  /** For a search that a node passes on. On a busy machine its partner may be too late, which is no wrong reply. */
  async unlessLate(measuring: Promise<unknown>): Promise<void> {
    await measuring.catch((error) => {
      if (!messageOf(error).includes('did not answer in time')) throw error;
      console.error(`${this.route}: a partner was too late, so its answer was not checked.`);
    });
  }

  /** Resolves to the reply's JSON, or else its text. Without `status`, any success will do. */
  async send<T>(path: string, sending: Sending = {}): Promise<T> {
    const { body, headers, to = this.home, anonymous, status, method = body ? 'POST' : 'GET' } = sending;
    const response = await fetch(to.anchor.url + path, {
      method,
      headers: {
        'content-type': 'application/json',
        ...(!anonymous && { authorization: `Bearer ${to.token}` }),
        ...headers,
      },
      body: body ? JSON.stringify(body) : undefined,
    });
    const text = await response.text();
    check(status ? response.status === status : response.ok, `${response.status}: ${text.slice(0, 600)}`);
    return response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : (text as T);
  }

  call<Id extends OperationId>(
    operation: Id,
    { id = '', query = {}, ...sending }: Input = {},
  ): Promise<Reply<Id>> {
    const { methods, path } = routeOf(operation);
    const pairs = Object.entries(query).flatMap(([name, values]) =>
      [values].flat().map((value) => `${name}=${encodeURIComponent(value)}`),
    );
    const target =
      path.replace('{id}', encodeURIComponent(id)) + (pairs.length > 0 ? `?${pairs.join('&')}` : '');
    return this.send(target, { method: methods[0], ...sending });
  }

  /** Measures a call that needs no signature. */
  measureCall<Id extends OperationId>(
    operation: Id,
    input: Input,
    isRight: (reply: Reply<Id>) => unknown,
    variant = '',
  ): Promise<Reply<Id>> {
    return this.measure(variant, () => this.call(operation, input), isRight);
  }
}
