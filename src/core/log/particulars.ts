/** Who gave what to whom, for the entries whose subject is only the ID of a record. */
import { describeTerms } from '../access/terms.js';
import { readToken } from '../delegation/token.js';
import { type Entry, writesOf } from './entry.js';

export interface Particulars {
  from?: string;
  to?: string;
  capabilities?: string;
  terms?: string;
  until?: string | null;
}

const joined = (parts: (string | null | undefined | false)[]): string => parts.filter(Boolean).join('; ');

export function particularsOf(entry: Pick<Entry, 'records'>): Particulars {
  const [write] = entry.records;
  switch (write?.kind) {
    case 'grant': {
      const { name, granted_by, to, capabilities, holding, acting_for, when, until } = write.value;
      const terms = joined([
        acting_for && `acting for ${acting_for === '*' ? 'any person' : acting_for}`,
        holding && `if it holds ${holding} at home`,
        when && `for calls where ${when}`,
        ...describeTerms(write.value),
        name && `named ${name}`,
        ...writesOf(entry, 'grant')
          .slice(1)
          .map(({ id }) => `in place of ${id}`),
      ]);
      return { from: granted_by, to, capabilities: capabilities.join(', '), terms, until };
    }
    case 'delegation': {
      const { issuer, subject, token, has_task, status, replaced_by, expires_at } = write.value;
      const { claims, request } = readToken(token);
      const heir = writesOf(entry, 'delegation').find(({ id }) => id === replaced_by)?.value.subject;
      const { actions, ...limits } = claims.scope;
      return {
        from: claims.issuer_type === 'agent' ? issuer : `owner ${issuer} at ${claims.iss}`,
        to: subject,
        capabilities: actions.join(', '),
        terms: joined([
          has_task && (request.skill === undefined ? 'a task' : `a task for ${request.skill}`),
          ...Object.entries(limits)
            .filter(([name, list]) => list.length > 0 && !(name === 'resources' && list.includes('*')))
            .map(([name, list]) => `${name} ${list.join(', ')}`),
          heir ? `moved to ${heir}` : status,
        ]),
        until: expires_at,
      };
    }
    case 'local_suspension':
      return { to: write.value.agent_id, terms: 'here only', until: write.value.until };
    default:
      return {};
  }
}
