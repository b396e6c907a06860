import { createHmac } from 'node:crypto';
import type { Body, Reply } from '../core/api/operations.js';
import type { Service } from '../core/api/replies.js';
import { quote, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';
import type { LastUses } from './last-uses.js';
import { SecretNotes } from './secret-notes.js';

type Announcement = Body<'announceService'>;

interface StoredService extends Pick<Service, 'url' | 'protocol' | 'capabilities' | 'agent_id'> {
  seenAt: number;
  /** When each of its running guards last announced it. */
  guards: Record<string, number>;
}

export type ServiceAddress = Pick<Service, 'name' | 'url' | 'capabilities'>;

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

  async announce(announcement: Announcement): Promise<Reply<'announceService'>> {
    const { name, url, protocol, capabilities, agent_id = null, guard, stopping } = announcement;
    if (!(await this.has(name))) await this.#requireRoom(name);
    const now = this.context.clock.now();
    await this.#services.update(name, (before) => {
      const others = liveGuardsOf(before, now).filter(([id]) => id !== guard);
      const guards = stopping ? others : [...others, [guard, now] as const].slice(-LIMITS.guardsPerService);
      // A guard that stops may be the one whose settings another has just replaced.
      const settings = stopping && before ? before : { url, protocol, capabilities, agent_id };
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

  /** The last seen comes first. A stranger can cause this read, so those who ask together share one. */
  addresses(): Promise<ServiceAddress[]> {
    const read = async (): Promise<ServiceAddress[]> => {
      const services: (ServiceAddress & { seenAt: number })[] = [];
      for await (const [name, { url, capabilities, seenAt }] of this.#services.all())
        services.push({ name, url, capabilities, seenAt });
      return services.sort((a, b) => b.seenAt - a.seenAt);
    };
    this.#reading ??= read().finally(() => (this.#reading = undefined));
    return this.#reading;
  }

  async sweep(): Promise<void> {
    await this.#services.removeDue(this.context.clock.now() - LIMITS.serviceLifeMs, LIMITS.writesPerCommit);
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
