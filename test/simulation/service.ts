import { requireAgent } from '../../src/client/index.js';
import type { Host } from './host.js';
import { Machine } from './machine.js';
import type { World } from './world.js';

export const AUDIENCE = 'service.example';

/** A service behind the real `requireAgent`, on a machine of its own. */
export class Service extends Machine {
  readonly guard: ReturnType<typeof requireAgent>;
  /** Each time that the guard asked its node about a caller. */
  readonly questions: { name: string; token: string | undefined; at: number }[] = [];

  constructor(
    world: World,
    readonly node: Host,
    /** If not, it lets in whoever has any right here. */
    readonly namesCapability: boolean,
  ) {
    super(world, `service.${node.org}`);
    const { dice, network, time } = world;
    this.guard = requireAgent({
      url: node.anchor.url,
      token: node.readerToken,
      audience: AUDIENCE,
      capability: namesCapability ? ({ url }) => url.slice(1) : undefined,
      timeoutMs: 8000,
      clock: this.newClock(),
      fetch: network.fetchFrom(this, ({ path, body }) => {
        if (path !== '/v1/gateway/facts') return;
        const { agent_id: name, token } = JSON.parse(body);
        this.questions.push({ name, token, at: time.now });
      }),
      constraint: async () => {
        await this.pause(dice.between(0, dice.pick([100, 500, 6000])));
        return true;
      },
    });
  }
}
