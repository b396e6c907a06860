/** The example network of `federation/network.json`, in a temporary folder that never outlives this process. */
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { AgentId, Capabilities, Label, Org, validate } from '../../core/api/fields.js';
import { parseJson } from '../../core/encoding/json.js';
import { badInput } from '../exit.js';
import { Child } from './child.js';
import { NodeProcess } from './node-process.js';

const Plan = z.object({
  organisations: z.array(
    z.object({
      org: Org,
      partners: z.array(Org),
      grants: z
        .array(z.object({ to: z.string(), capabilities: Capabilities, holding: z.string().optional() }))
        .default([]),
      agents: z.array(
        z.object({
          agent_id: AgentId,
          owner: Label,
          capabilities: Capabilities,
          metadata: z.object({ description: z.string() }).optional(),
        }),
      ),
    }),
  ),
});

const PLAN_FILE = new URL('../../../federation/network.json', import.meta.url);

export class Network {
  readonly organisations = validate(Plan, parseJson(readFileSync(PLAN_FILE))).organisations;
  readonly folder = mkdtempSync(join(tmpdir(), 'agent-registry-demo-'));
  readonly nodes = this.organisations.map(({ org }) => new NodeProcess(org, join(this.folder, org)));
  /** The guards and agents. */
  readonly #others: Child[] = [];

  constructor() {
    // A signal, a closed pipe and a crash all end in `exit`, where nothing can be awaited.
    process.once('exit', () => {
      for (const child of [...this.#others, ...this.nodes.map((node) => node.child)]) child.kill();
      this.#remove();
    });
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      process.on(signal, () => process.exit(128 + constants.signals[signal]));
    }
  }

  node(org: string): NodeProcess {
    const node = this.nodes.find((candidate) => candidate.org === org);
    if (!node) throw badInput(`federation/network.json has no ${org}.`);
    return node;
  }

  /** A process that ends with the network. */
  child(name: string): Child {
    const child = new Child(name);
    this.#others.push(child);
    return child;
  }

  /** Stops the guards and agents. Call it before stopping the nodes, which would wait for a guard's lease. */
  async stopOthers(): Promise<void> {
    await Promise.all(this.#others.map((child) => child.stop()));
  }

  async close(): Promise<void> {
    await this.stopOthers();
    await Promise.all(this.nodes.map((node) => node.stop()));
    this.#remove();
  }

  #remove(): void {
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
