import { authorityOf } from '../../core/agent/actors.js';
import { formatTime } from '../../core/time/format.js';
import { summarise } from '../../registry/summary.js';
import type { Handlers, Services } from '../call.js';

export const overviewHandlers = ({ registry }: Services) =>
  ({
    async whoami({ caller: { bearer, mayRead } }) {
      const { owner, agents, name: display_name } = authorityOf(bearer) ?? {};
      return {
        org: registry.context.org,
        name: bearer?.name ?? null,
        role: bearer?.role ?? (mayRead ? 'reader' : null),
        ...{ owner, agents, display_name },
        expires_at: bearer?.expiresAt === undefined ? undefined : formatTime(bearer.expiresAt),
        server_time: formatTime(registry.context.clock.now()),
      };
    },
    getSummary: () => summarise(registry),
  }) satisfies Partial<Handlers>;
