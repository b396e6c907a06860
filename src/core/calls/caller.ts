/** Whose call a record is. An agent or an app is another caller for each person, with a share of its own. */
import { appIdIn, orgOfPerson } from '../people/names.js';

export interface RecordedCaller {
  /** An agent's full ID, or app:ID. */
  agent: string;
  person?: string | null;
}

/** The two shares that a caller's records count against. */
export interface CallerShares {
  caller: string;
  org: string;
}

/** As `callerIdOf` names a principal. */
export function callerTextOf({ agent, person }: RecordedCaller): string {
  return person ? `${agent} for ${person}` : agent;
}

/** Undefined for an app. */
export function agentInCallerText(text: string): string | undefined {
  return appIdIn(text) === undefined ? text.split(' ')[0] : undefined;
}

/** An app's name has no organisation, but it acts only for its own organisation's people. */
export function sharesOf(call: RecordedCaller): CallerShares {
  const { agent, person } = call;
  const org = appIdIn(agent) === undefined ? agent.slice(agent.indexOf('@') + 1) : orgOfPerson(person ?? '');
  return { caller: callerTextOf(call), org: org ?? '' };
}
