/** A reverse proxy that lets only agents with the right through, and cuts them off when they lose it. */

import { systemClock } from '../client/system-clock.js';
import type { NodeAccess } from '../client/token-file.js';
import { TERMS } from '../core/access/terms.js';
import { messageOf } from '../core/errors.js';
import { type Logger, silentLogger } from '../core/ports/logger.js';
import type { Clock } from '../core/time/clock.js';
import { Door } from '../enforce/door.js';
import type { ListenAddress } from '../network/listener.js';
import { trusting } from '../network/trust.js';
import { Budget } from './budget.js';
import { monitoring } from './monitoring.js';
import { STOPPING } from './open-calls.js';
import { RunningTasks } from './running-tasks.js';
import { type GuardServer, listenAsGuard } from './server.js';
import type { GuardedService, ServiceOptions } from './service.js';
import { GuardedServices } from './services.js';

/** What a guard has once, however many services it serves. */
export interface GuardSettings {
  node: NodeAccess;
  /** Further certificates to trust for the upstreams. */
  ca?: string;
  /** Where to serve health and metrics. Without it they are not served. */
  monitor?: ListenAddress;
  clock?: Clock;
  logger?: Logger;
}

export interface RunningGuard {
  monitorUrl: string | undefined;
  services(): readonly GuardedService[];
  /** Runs `change`, which gives `replace` the new list, and logs how that went. If it throws, the old services stay. */
  reconfigure(change: (replace: GuardedServices['replace']) => Promise<unknown>): Promise<void>;
  /** Why it would refuse every call to all of `services` now, if it would. */
  whyNotReady(services?: readonly GuardedService[]): Promise<string | undefined>;
  /** Takes no more calls, gives those under way time to end, and cuts the rest. */
  close(): Promise<void>;
}

/** Serves all of `list` under one lease, and within one budget. */
export async function runGuard(settings: GuardSettings, list: ServiceOptions[]): Promise<RunningGuard> {
  const { clock = systemClock, logger = silentLogger } = settings;
  const secureContext = trusting(settings.ca);
  const door = new Door({ ...settings.node, clock, countsClaims: false, honours: [...TERMS] });
  const budget = new Budget(clock);
  const services = new GuardedServices({
    door,
    budget,
    tasks: new RunningTasks(),
    secureContext,
    clock,
    logger,
  });
  const reloads = { applied: 0, failed: 0 };
  let monitor: GuardServer | undefined;
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= services.close(() => Promise.all([door.close(), monitor?.close()])));

  try {
    await services.replace(list);
    monitor = settings.monitor && (await listenAsGuard(settings.monitor, clock));
  } catch (error) {
    await close();
    throw error;
  }
  const guard: RunningGuard = {
    monitorUrl: monitor?.url,
    services: () => services.current,
    async reconfigure(change): Promise<void> {
      try {
        await change((next) => services.replace(next));
      } catch (error) {
        reloads.failed += 1;
        const problem = messageOf(error);
        return logger.error({ problem }, 'the config was not reloaded, so the old one stays');
      }
      reloads.applied += 1;
      const urls = Object.fromEntries(services.current.map(({ options, url }) => [options.name, url]));
      logger.info({ services: urls }, 'the config was reloaded');
    },
    async whyNotReady(some = services.current): Promise<string | undefined> {
      if (closing) return STOPPING.message;
      const causes = await Promise.all(some.map((service) => service.whyNotReady()));
      return causes.includes(undefined) ? undefined : [...new Set(causes)].join(' ');
    },
    close,
  };
  monitor?.open(monitoring({ ...guard, budget, reloads, isFollowing: () => door.isFollowing }));
  return guard;
}

export type GuardOptions = GuardSettings & ServiceOptions;

export interface Guard
  extends Pick<RunningGuard, 'monitorUrl' | 'whyNotReady' | 'close'>,
    Pick<GuardedService, 'url' | 'reload'>,
    Pick<GuardServer, 'setTls'> {
  localUrl: string;
}

/** A guard for one service. */
export async function createGuard(options: GuardOptions): Promise<Guard> {
  const { monitorUrl, services, whyNotReady, close } = await runGuard(options, [options]);
  const { url, server, reload } = services()[0] as GuardedService;
  return { url, localUrl: server.url, monitorUrl, whyNotReady, reload, setTls: server.setTls, close };
}
