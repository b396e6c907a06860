import { scopeOf } from '../../calls/readers.js';
import { nameOf } from '../../core/agent/actors.js';
import { recordOf } from '../../core/calls/leaf.js';
import { RegistryError } from '../../core/errors.js';
import type { Handlers, Invocation, Services } from '../call.js';

export const callHandlers = ({ registry, calls }: Services) => {
  const scopeFor = ({ caller, basis }: Invocation, agent: string | undefined): ReturnType<typeof scopeOf> =>
    scopeOf(registry.context, caller.bearer, agent, basis);

  return {
    reportCalls: ({ body, actor, caller: { bearer } }) =>
      calls.take(body, {
        reporter: nameOf(actor),
        service: bearer?.kind === 'token' ? bearer.service : undefined,
      }),
    async listCalls(call) {
      const { org, limit, cursor, ...filters } = call.query;
      if (org !== undefined && org !== registry.context.org)
        throw new RegistryError('invalid_request', 'This node searches only its own record.', {
          field: 'org',
        });
      const { sealed, ...page } = await calls.search(filters, await scopeFor(call, filters.agent), {
        limit,
        cursor,
      });
      return { calls: sealed.map(recordOf), failures: [], ...page };
    },
    async chartCalls(call) {
      const { buckets, ...filters } = call.query;
      return calls.chart(filters, await scopeFor(call, filters.agent), buckets);
    },
    async tailCalls(call) {
      const { after, ...filters } = call.query;
      return calls.tail(filters, await scopeFor(call, filters.agent), after);
    },
  } satisfies Partial<Handlers>;
};
