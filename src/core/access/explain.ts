import type { Right, RightsVerdict } from '../api/replies.js';
import { covers } from '../names/capabilities.js';
import { appIdIn } from '../people/names.js';
import type { Decision } from './decision.js';
import { type Situation, whyGrantDoesNotApply } from './rights.js';
import { describeTerms, rankOf } from './terms.js';

/** Words a decision on `capability` for an operator. It names what a caller is not told: the grants that nearly apply. */
export function explainRight(
  { standing, rulings: [ruling] }: Decision,
  situation: Situation & { agent: { status: string } },
  capability: string,
): RightsVerdict {
  const { agent, grants, heldAtHome, home, consent } = situation;
  const isConditional = (right: Right): boolean => rankOf(right) > 0;
  const allowedBy = ruling?.right;
  if (standing && allowedBy) {
    const alike = standing.rights.filter(
      (right) => covers(right.capability, capability) && isConditional(right) === isConditional(allowedBy),
    );
    const reasons = alike.map((right) => describeRight(right, agent.org));
    return { capability, answer: isConditional(allowedBy) ? 'conditional' : 'yes', reasons };
  }
  if (!agent.can_act)
    return { capability, answer: 'no', reasons: [`It is ${agent.status}, so it has no rights.`] };
  if (consent?.valid === false) return { capability, answer: 'no', reasons: [consent.detail] };

  const gives = (held: readonly string[]): boolean => held.some((one) => covers(one, capability));
  const nearMisses = grants
    .filter((grant) => gives(grant.capabilities))
    .map((grant) => `The grant ${grant.grant_id} ${whyGrantDoesNotApply(grant, situation)}.`);
  const why = gives(agent.capabilities)
    ? "that partner's claims give no rights here"
    : 'it is outside what this node accepts';
  const own =
    consent || appIdIn(agent.agent_id) !== undefined
      ? []
      : agent.org === home
        ? ['It does not hold it as a capability.']
        : gives(heldAtHome)
          ? [`${agent.org} claims it for the agent, but ${why}.`]
          : [];
  return {
    capability,
    answer: 'no',
    reasons: [...own, ...(nearMisses.length > 0 ? nearMisses : ['No grant gives it.'])],
  };
}

function describeRight(right: Right, org: string): string {
  const { source, capability, grant_id, when, until } = right;
  if (source === 'capability') return `It holds ${capability} as a capability.`;
  if (source === 'claim')
    return `${org} claims ${capability} for it, and that partner's claims count here, for a JWT that the agent signs.`;
  const terms = [...describeTerms(right), ...(when ? [`for calls where ${when}`] : [])];
  return `The grant ${grant_id} gives it ${[`${capability}${until ? ` until ${until}` : ''}`, ...terms].join(', ')}.`;
}
