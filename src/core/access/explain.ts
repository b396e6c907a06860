import type { RightsVerdict } from '../api/replies.js';
import { covers } from '../names/capabilities.js';
import { rightsHere, type Situation, whyGrantDoesNotApply } from './rights.js';

/** One yes or no, for an operator. It names what a caller is not told: the grants that nearly apply. */
export function explainRight(
  situation: Situation & { agent: { status: string } },
  capability: string,
): RightsVerdict {
  const { agent, grants, heldAtHome, home } = situation;
  const fitting = rightsHere(situation).rights.filter((right) => covers(right.capability, capability));
  const plain = fitting.filter(({ when }) => when === undefined);
  const reasons = (plain.length > 0 ? plain : fitting).map(
    ({ source, capability: held, grant_id, when, until }) => {
      if (source === 'capability') return `It holds ${held} as a capability.`;
      if (source === 'claim')
        return `${agent.org} claims ${held} for it, and that partner's claims count here, for a JWT that the agent signs.`;
      return `The grant ${grant_id} gives it ${held}${until ? ` until ${until}` : ''}${when ? `, for calls where ${when}` : ''}.`;
    },
  );
  if (fitting.length > 0) return { capability, answer: plain.length > 0 ? 'yes' : 'conditional', reasons };
  if (!agent.can_act)
    return { capability, answer: 'no', reasons: [`It is ${agent.status}, so it has no rights.`] };

  const gives = (held: readonly string[]): boolean => held.some((one) => covers(one, capability));
  const nearMisses = grants
    .filter((grant) => gives(grant.capabilities))
    .map((grant) => `The grant ${grant.grant_id} ${whyGrantDoesNotApply(grant, situation)}.`);
  const why = gives(agent.capabilities)
    ? "that partner's claims give no rights here"
    : 'it is outside what this node accepts';
  const own =
    agent.org === home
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
