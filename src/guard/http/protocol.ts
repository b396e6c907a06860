/** Plain HTTP and WebSockets: a call is judged by its method and path, and its body is streamed. */
import { quote, RegistryError } from '../../core/errors.js';
import { readingsOf } from '../paths.js';
import type { GuardedRequest, Plan, Protocol } from '../protocol.js';
import type { Rules } from '../rules.js';
import { judgesPath, type Needed, neededByRules } from './routes.js';

export interface HttpProtocolOptions {
  /** What every call needs, if there are no rules. */
  capability?: string;
  rules?: () => Rules;
}

export function httpProtocol({ capability, rules }: HttpProtocolOptions): Protocol {
  if (capability === undefined && !rules)
    throw new RegistryError('invalid_config', 'Say what a call needs, with --capability or --rules.');
  const fixed = capability === undefined ? [] : [{ capability }];

  const plan = (request: GuardedRequest): Plan => ({
    wants() {
      const { method, path, target, isPlain } = request;
      const now = rules?.();
      const readings = isPlain || !now?.some(judgesPath) ? [path] : readingsOf(target);
      const [first, ...also] = readings.flatMap((reading) => {
        const needed = now ? neededByRules(now, method, reading) : fixed;
        if (needed.length > 0) return needed;
        const doubt = readings.length > 1 ? ', as some servers would read this path' : '';
        const detail = `No rule of this guard allows ${method} ${quote(reading)}${doubt}.`;
        throw new RegistryError('forbidden', detail, { why: 'no_rule' });
      });
      return [{ ...(first as Needed), also }];
    },
  });

  return {
    scopes: () => [...new Set((rules?.() ?? fixed).map((rule) => rule.capability))],
    takesOddPath: () => true,
    readsBody: () => false,
    plan,
    upgrades: true,
    streamsBodies: true,
  };
}
