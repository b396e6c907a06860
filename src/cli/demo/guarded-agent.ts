/** The demo's A2A agent and the `agent-registry guard` in front of it, as two processes. */
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PrivateKey } from '../../client/index.js';
import { CARD_FIELD } from '../../core/card/card.js';
import { readCard } from '../entries/agent-card.js';
import { MAIN } from './child.js';
import type { Network } from './network.js';
import type { NodeProcess } from './node-process.js';

const PROGRAM = fileURLToPath(new URL('./auditor.js', import.meta.url));
const CARD_PATH = '/.well-known/agent-card.json';

export class GuardedAgent {
  /** The guard's address. */
  url = '';
  /** How many open calls the guard says that it has cut. */
  cuts = 0;
  #upstream = '';

  constructor(
    private readonly network: Network,
    private readonly node: NodeProcess,
    readonly name: string,
  ) {}

  get id(): string {
    return `${this.name}@${this.node.org}`;
  }

  async start(pauseMs: number): Promise<void> {
    const { network, node, name } = this;
    this.#upstream = await network.child(`The agent ${name}`).start([PROGRAM, String(pauseMs)]);
    const flags = [
      '--upstream',
      this.#upstream,
      '--protocol',
      'a2a',
      '--for',
      name,
      '--name',
      name,
      '--port',
      '0',
    ];
    const tokenFile = join(dirname(node.data), `${name}-guard.token`);
    const { token } = await node.admin.tokens.create(`${name}-guard`, 'guard');
    writeFileSync(tokenFile, token, { mode: 0o600 });
    const banner = await network
      .child(`The guard of ${name}`)
      .start([MAIN, 'guard', ...flags, '--url', node.url, '--token-file', tokenFile, '--json'], (line) => {
        if (line.includes('"verdict":"cut"')) this.cuts += 1;
      });
    this.url = JSON.parse(banner).url;
  }

  /** Registers the agent and then adds its card, since the guard serves a card only for a registered agent. */
  async register(): Promise<void> {
    const { admin } = this.node;
    const { skills } = await readCard(this.#upstream + CARD_PATH);
    const entry = { agent_id: this.name, owner: 'finance-team', capabilities: skills.map(({ id }) => id) };
    await admin.register(entry, { key: PrivateKey.generate() });
    await admin.confirm();
    await admin.update(this.name, { metadata: { [CARD_FIELD]: await readCard(this.url + CARD_PATH) } });
  }
}
