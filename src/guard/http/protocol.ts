/** Plain HTTP and WebSockets: a call is judged by its method and path, and its body is streamed. */
import { quote, RegistryError } from '../../core/errors.js';
import type { GuardedRequest, Plan, Protocol } from '../protocol.js';
import type { Rules } from '../rules.js';
import { neededByRules } from './routes.js';

export interface HttpProtocolOptions {
  /** What every call needs, if there are no rules. */
  capability?: string;
  rules?: () => Rules;
}

export function httpProtocol({ capability, rules }: HttpProtocolOptions): Protocol {
  if (capability === undefined && !rules)
    throw new RegistryError('invalid_config', 'Say what a call needs, with --capability or --rules.');
  const fixed = capability === undefined ? [] : [{ capability }];

  const plan = ({ method, path }: GuardedRequest): Plan => ({
    wants() {
      const [first, ...also] = rules ? neededByRules(rules(), method, path) : fixed;
      if (first) return [{ ...first, also }];
      throw new RegistryError('forbidden', `No rule of this guard allows ${method} ${quote(path)}.`, {
        why: 'no_rule',
      });
    },
  });

  return {
    scopes: () => [...new Set((rules?.() ?? fixed).map((rule) => rule.capability))],
    readsBody: () => false,
    plan,
    upgrades: true,
    streamsBodies: true,
  };
}
