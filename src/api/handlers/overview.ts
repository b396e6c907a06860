import { formatTime } from '../../core/time/format.js';
import { summarise } from '../../registry/summary.js';
import type { Handlers, Services } from '../call.js';

export const overviewHandlers = ({ registry }: Services) =>
  ({
    whoami: async ({ caller: { bearer, mayRead } }) => ({
      org: registry.context.org,
      name: bearer?.name ?? null,
      role: bearer?.role ?? (mayRead ? 'reader' : null),
      server_time: formatTime(registry.context.clock.now()),
    }),
    getSummary: () => summarise(registry),
  }) satisfies Partial<Handlers>;
