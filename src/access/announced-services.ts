import { createHmac } from 'node:crypto';
import type { Body, Reply } from '../core/api/operations.js';
import type { Service } from '../core/api/replies.js';
import { quote, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { liesUnder } from '../core/oauth/access-token.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';
import type { LastUses } from './last-uses.js';
import { SecretNotes } from './secret-notes.js';

type Announcement = Body<'announceService'>;

interface StoredService extends Pick<Service, 'url' | 'protocol' | 'capabilities' | 'agent_id'> {
  seenAt: number;
  /** Since when it has had this `url`. */
  urlSince?: number;
  /** When each of its running guards last announced it. */
  guards: Record<string, number>;
}

export type ServiceAddress = Pick<Service, 'name' | 'url' | 'capabilities' | 'alive'>;

/** The services that guards have announced, and their sealing keys. They are outside the log, and no call is decided by them. */
export class AnnouncedServices {
  readonly #services: Notes<StoredService>;
  readonly #secrets: SecretNotes;
  #reading: Promise<ServiceAddress[]> | undefined;

  constructor(
    private readonly context: Context,
    private readonly lastUses: LastUses,
  ) {
    this.#services = new Notes<StoredService>(context.store, 'note:service', ({ seenAt }) => seenAt);
    this.#secrets = new SecretNotes(context.store, 'sealing-key');
  }

  /** `isConfined` says that the token is only for this service. */
  async announce(announcement: Announcement, isConfined: boolean): Promise<Reply<'announceService'>> {
    const { name, url, protocol, capabilities, agent_id = null, guard, stopping } = announcement;
    const known = await this.#services.get(name);
    if (!known) await this.#requireRoom(name);
    if (isConfined && known?.url !== url) await this.#requireOutsideOthers(name, url);
    const now = this.context.clock.now();
    await this.#services.update(name, (before) => {
      const others = liveGuardsOf(before, now).filter(([id]) => id !== guard);
      const guards = stopping ? others : [...others, [guard, now] as const].slice(-LIMITS.guardsPerService);
      // A guard that stops may be the one whose settings another has just replaced.
      const urlSince = before?.url === url ? before.urlSince : now;
      const settings = stopping && before ? before : { url, urlSince, protocol, capabilities, agent_id };
      return { ...settings, seenAt: now, guards: Object.fromEntries(guards) };
    });
    return {
      sealing_key: createHmac('sha256', await this.#secrets.lasting(this.context.log))
        .update(name)
        .digest('base64url'),
    };
  }

  async has(name: string): Promise<boolean> {
    return (await this.#services.get(name)) !== undefined;
  }

  async list(): Promise<Reply<'listServices'>> {
    const now = this.context.clock.now();
    const services: Service[] = [];
    for await (const [name, stored] of this.#services.all()) {
      const { url, protocol, capabilities, agent_id, seenAt } = stored;
      const guards = liveGuardsOf(stored, now).length;
      services.push({
        name,
        url,
        protocol,
        capabilities,
        agent_id,
        guards,
        alive: guards > 0,
        last_seen: formatTime(seenAt),
        last_used_at: await this.lastUses.of('service', name),
      });
    }
    return { services };
  }

  /**
   * Running services come first, in the order in which they took their addresses, so that no newcomer takes one's
   * sign-ins. The rest follow, the last seen first. A stranger can cause this read, so those who ask together share one.
   */
  addresses(): Promise<ServiceAddress[]> {
    const read = async (): Promise<ServiceAddress[]> => {
      const now = this.context.clock.now();
      const services: (ServiceAddress & { rank: number })[] = [];
      for await (const [name, stored] of this.#services.all()) {
        const { url, capabilities, seenAt, urlSince = 0 } = stored;
        const alive = liveGuardsOf(stored, now).length > 0;
        services.push({ name, url, capabilities, alive, rank: alive ? urlSince : -seenAt });
      }
      return services.sort((a, b) => Number(b.alive) - Number(a.alive) || a.rank - b.rank);
    };
    this.#reading ??= read().finally(() => (this.#reading = undefined));
    return this.#reading;
  }

  async sweep(): Promise<void> {
    await this.#services.removeDue(this.context.clock.now() - LIMITS.serviceLifeMs, LIMITS.writesPerCommit);
  }

  /** The longest address gets a sign-in, so one below another service's would take that service's. */
  async #requireOutsideOthers(name: string, url: string): Promise<void> {
    const isAbove = (other: ServiceAddress): boolean =>
      other.alive && other.name !== name && liesUnder(url, other.url) && !liesUnder(other.url, url);
    if (!(await this.addresses()).some(isAbove)) return;
    throw new RegistryError(
      'forbidden',
      `${quote(url)} lies under the address of another running service. Choose another, or announce it once with a token that is not confined to one service.`,
    );
  }

  async #requireRoom(name: string): Promise<void> {
    if ((await this.#services.dueIds(Number.MAX_SAFE_INTEGER, LIMITS.services)).length < LIMITS.services)
      return;
    throw new RegistryError(
      'limit_reached',
      `A node knows at most ${LIMITS.services} services, so not ${quote(name)}.`,
    );
  }
}

function liveGuardsOf(service: StoredService | undefined, now: number): [string, number][] {
  return Object.entries(service?.guards ?? {}).filter(([, at]) => now - at < LIMITS.serviceAliveMs);
}
