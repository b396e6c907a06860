import type { GuardedRequest, Plan, Protocol } from './protocol.js';
import type { Rules } from './rules.js';

/**
 * Plans a request, and again at the first check after the rules have changed, so that no protocol can go on
 * judging an open call by old ones. A protocol that takes rules must therefore plan without side effects.
 */
export function planUnder(rules: () => Rules, protocol: Protocol, request: GuardedRequest): Plan {
  let plannedBy = rules();
  let plan = protocol.plan(request);
  const current = (): Plan => {
    if (rules() !== plannedBy) [plan, plannedBy] = [protocol.plan(request), rules()];
    return plan;
  };
  return {
    ...plan,
    check: (rights) => current().check(rights),
    onMessage: plan.onMessage && ((text, rights) => current().onMessage?.(text, rights)),
  };
}
