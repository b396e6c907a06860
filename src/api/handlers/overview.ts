import { authorityOf } from '../../core/agent/actors.js';
import { formatTime } from '../../core/time/format.js';
import { summarise } from '../../registry/summary.js';
import type { Handlers, Services } from '../call.js';

export const overviewHandlers = ({ registry }: Services) =>
  ({
    async whoami({ caller: { bearer, mayRead } }) {
      const { owner, agents, name: display_name } = authorityOf(bearer) ?? {};
      const person = bearer?.person === undefined ? undefined : await registry.people.get(bearer.person);
      return {
        org: registry.context.org,
        name: bearer?.name ?? null,
        role: bearer ? bearer.role : mayRead ? 'reader' : null,
        ...{ owner, agents, display_name: display_name ?? person?.name ?? undefined },
        person: person && { id: person.id, name: person.name, groups: person.groups, until: person.until },
        why_no_person: bearer?.whyNoPerson,
        expires_at: bearer?.expiresAt === undefined ? undefined : formatTime(bearer.expiresAt),
        server_time: formatTime(registry.context.clock.now()),
      };
    },
    getSummary: () => summarise(registry),
  }) satisfies Partial<Handlers>;
