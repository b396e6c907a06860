/** The services of one guard. A new list takes effect whole, or not at all. */
import { RegistryError } from '../core/errors.js';
import type { ListenAddress } from '../network/listener.js';
import { STOPPING } from './open-calls.js';
import { type GuardServer, listenAsGuard } from './server.js';
import { createService, type GuardedService, type ServiceOptions, type SharedParts } from './service.js';

type Undo = () => Promise<unknown>;

export class GuardedServices {
  #current: GuardedService[] = [];
  #isClosing = false;
  #replacing: Promise<unknown> = Promise.resolve();
  /** Services that were changed or removed, and whose last calls are ending. */
  readonly #retiring = new Set<Promise<void>>();

  constructor(private readonly shared: SharedParts) {}

  get current(): readonly GuardedService[] {
    return this.#current;
  }

  /** A service whose options are the same object as before is left alone. An error's `service` says which failed. */
  replace(list: readonly ServiceOptions[]): Promise<void> {
    const replacing = this.#replacing.then(async () => {
      if (this.#isClosing) throw STOPPING;
      this.#switchTo(await this.#prepare(list));
    });
    this.#replacing = replacing.catch(() => {});
    return replacing;
  }

  /** Runs `meanwhile` once no call is open, since the upstreams may take a while to close. */
  async close(meanwhile: () => Promise<unknown>): Promise<void> {
    this.#isClosing = true;
    await this.#replacing;
    await Promise.all([...this.#current.map((service) => stop(service, true)), ...this.#retiring]);
    await Promise.all([meanwhile(), ...this.#current.map((service) => service.close())]);
  }

  /** Does all that can fail, and undoes it if any of it does. */
  async #prepare(list: readonly ServiceOptions[]): Promise<GuardedService[]> {
    const leaving = new Set(this.#current.filter(({ options }) => !list.includes(options)));
    const [next, undos]: [GuardedService[], Undo[]] = [[], []];
    for (const options of list) {
      try {
        let service = this.#current.find((one) => one.options === options);
        if (!service) {
          service = await createService(options, await this.#listen(options, leaving, undos), this.shared);
          undos.push(service.close);
        }
        next.push(service);
      } catch (error) {
        for (const undo of undos.reverse()) await undo();
        if (!(error instanceof RegistryError) || options.name === undefined) throw error;
        throw new RegistryError(error.code, error.message, { ...error.extra, service: options.name });
      }
    }
    return next;
  }

  /** Takes over the listener of a service that is leaving, if it can, so that no connection is refused meanwhile. */
  async #listen(options: ServiceOptions, leaving: Set<GuardedService>, undos: Undo[]): Promise<GuardServer> {
    const binding = bindingOf(options);
    const hasPort = (old: GuardedService): boolean =>
      binding.port === 0 ? old.options.name === options.name : old.server.port === binding.port;
    const onPort = [...leaving].filter(hasPort);
    const same = onPort.find((old) => {
      const { host, port, tls } = bindingOf(old.options);
      return host === binding.host && !tls === !binding.tls && (binding.port !== 0 || port === 0);
    });
    if (same) {
      leaving.delete(same);
      return same.server;
    }
    const inTheWay = onPort.filter((old) => binding.port !== 0 && overlap(bindingOf(old.options), binding));
    for (const old of inTheWay) {
      leaving.delete(old);
      undos.push(old.server.pause());
    }
    const server = await listenAsGuard(binding, this.shared.clock);
    undos.push(() => server.close());
    return server;
  }

  #switchTo(next: GuardedService[]): void {
    const before = this.#current;
    this.#current = next;
    this.shared.budget.allowBodiesOf(Math.max(...next.map(({ options }) => options.maxBody ?? 0)));
    for (const service of next.filter((one) => !before.includes(one))) {
      if (service.options.tls) service.server.setTls(service.options.tls);
      service.open();
    }
    for (const old of before.filter((one) => !next.includes(one))) {
      const retiring: Promise<void> = stop(old, !next.some(({ server }) => server === old.server))
        .then(old.close)
        .finally(() => this.#retiring.delete(retiring));
      this.#retiring.add(retiring);
    }
  }
}

async function stop(service: GuardedService, withListener: boolean): Promise<void> {
  if (!withListener) return service.stop();
  await service.stop(service.server.drain());
  await service.server.close();
}

function bindingOf({ host = '127.0.0.1', port = 8080, tls }: ServiceOptions): ListenAddress {
  return { host, port, tls };
}

/** Only two different addresses of one machine can share a port. A name may stand for any of them. */
function overlap(one: ListenAddress, other: ListenAddress): boolean {
  return (
    one.host === other.host ||
    [one, other].some(({ host }) => /^(0\.0\.0\.0|::)$|^[^:]*[a-z][^:]*$/i.test(host))
  );
}
