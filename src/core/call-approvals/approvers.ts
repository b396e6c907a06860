/** Who may approve a call. */
import { isAmong } from '../access/acting-for.js';
import { quote, RegistryError } from '../errors.js';

/** Someone who looks at a request. `person` is set only while her sign-in holds. */
export interface Reviewer {
  /** Her ID if she is a person, or else an admin as the log names it. */
  id: string;
  isAdmin: boolean;
  person?: { name: string; groups: readonly string[] };
}

/** `forPerson` is the ID of the person for whom the call is made. Only `acting_for` lets her approve it, even if she is an admin. */
export function isApprover(
  approvers: readonly string[],
  reviewer: Reviewer,
  forPerson: string | null,
): boolean {
  const { id, isAdmin, person } = reviewer;
  if (id === forPerson) return person !== undefined && approvers.includes('acting_for');
  return approvers.some((approver) => {
    if (approver === 'admin') return isAdmin;
    return approver !== 'acting_for' && person !== undefined && isAmong(approver, person);
  });
}

/** What decides whether anyone could ever approve a call under a grant. */
export interface ApproverSetting {
  actingFor: string | undefined;
  isToPartner: boolean;
  /** The claim that names a person, if an issuer has people. */
  nameClaim: string | undefined;
}

/** Each must be able to match, or a misspelt one would hide behind the others until the day that it is needed. */
export function requireMatchable(approvers: readonly string[], setting: ApproverSetting): void {
  for (const approver of approvers) {
    const cause = whyNobody(approver, setting);
    if (cause === undefined) continue;
    throw new RegistryError(
      'invalid_request',
      `The approver ${quote(approver)} can match nobody: ${cause}.`,
      {
        field: 'approvers',
      },
    );
  }
}

function whyNobody(
  approver: string,
  { actingFor, isToPartner, nameClaim }: ApproverSetting,
): string | undefined {
  if (approver === 'admin') return undefined;
  if (approver === 'acting_for' && actingFor === undefined)
    return 'the grant has no acting_for, so its calls are made for no person';
  if (approver === 'acting_for' && isToPartner)
    return "a partner's people cannot sign in here. Name admin, or people of this organisation";
  if (nameClaim === undefined) return 'no issuer here has people. Name admin, or first give an issuer people';
  if (approver === 'acting_for' || approver === '*' || approver.startsWith('group:')) return undefined;
  if (nameClaim === 'email' && !approver.includes('@'))
    return 'people here are named by their email addresses. Give one, or group:NAME, admin or acting_for';
  if (approver === actingFor && !isToPartner)
    return 'every call under this grant is made for her, and only the approver acting_for lets her approve her own';
  return undefined;
}
