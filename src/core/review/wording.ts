/** A review in words and as CSV, for the command line and the console alike. */
import { describeLimit, describeTerms } from '../access/terms.js';
import type { GrantAdvice, HeldRight } from '../api/replies.js';
import { csvHead, csvRow } from '../text/csv.js';
import { revealed } from '../text/printable.js';

// biome-ignore format: a line for each subject
const COLUMNS = [
  'to', 'acting_for', 'capabilities', 'source', 'id', 'name',
  'holding', 'when', 'resources', 'constraints', 'grant_ids',
  'since', 'until', 'given_by', 'reason', 'blocked', 'last_used_at', 'used_by',
  'limit', 'approvers', 'bypassed_by',
] as const;

export const REVIEW_CSV_HEAD = csvHead(COLUMNS);

export function reviewRow(right: HeldRight): string {
  const cells = {
    ...right,
    limit: right.limit && describeLimit(right.limit),
    bypassed_by: bypassesOf(right),
  };
  return csvRow(COLUMNS.map((name) => revealed([cells[name] ?? []].flat().join(', '))));
}

export function bypassesOf({ bypassed_by = [], may_be_bypassed }: HeldRight): string[] {
  return may_be_bypassed ? [...bypassed_by, 'perhaps others'] : bypassed_by;
}

export function termsOfRight(right: HeldRight): string[] {
  const { holding, when, resources, constraints = [], until } = right;
  return [
    holding && `if it holds ${holding} at home`,
    when && `for calls where ${when}`,
    ...describeTerms(right),
    resources && `only on ${resources.join(', ')}`,
    ...constraints,
    until && `until ${until}`,
  ].filter((term): term is string => Boolean(term));
}

export function rightSentence(right: HeldRight): string {
  const { source, id, to, acting_for, blocked } = right;
  const capabilities = right.capabilities.join(', ');
  const head = {
    capability: `${to} holds ${capabilities} as its own`,
    claim: `The claims of ${id} can give ${capabilities} to ${to}, though not at a guard`,
    grant: `The grant ${id} gives ${capabilities} to ${to}`,
    delegation: `The delegation ${id} gives ${capabilities} to ${to}`,
    consent: `The consent ${id} gives ${capabilities} to ${to}`,
  }[source];
  const people = acting_for === null ? [] : [`acting for ${acting_for === '*' ? 'any person' : acting_for}`];
  return `${[head, ...people, ...termsOfRight(right)].join(', ')}.${blocked ? ` It is blocked: ${blocked}` : ''}`;
}

/** What to tell whoever has added a grant to `to`. */
export function warningsOf(to: string, advice: GrantAdvice): string[] {
  const { equal, missing_agent, unknown_capabilities } = advice;
  const [id, org] = to.split('@');
  return [
    equal.length > 0 && `An equal grant stands: ${equal.join(', ')}. Removing one leaves the access.`,
    missing_agent && `${org} shows no agent ${id}. If it registers or shares one, that agent has this grant.`,
    unknown_capabilities.length > 0 &&
      `No service that a guard has announced needs ${unknown_capabilities.join(', ')}.`,
    ...bypassWarnings(advice),
  ].filter((line) => line !== false);
}

function bypassWarnings({ others, bypassed_by, bypasses, more }: GrantAdvice): string[] {
  const lines = others.flatMap((other) => {
    if (bypassed_by.includes(other.id))
      return `Another right bypasses this grant's terms. ${rightSentence(other)}`;
    return bypasses.includes(other.id)
      ? `This grant bypasses the terms of another. ${rightSentence(other)}`
      : [];
  });
  return more && lines.length > 0
    ? [...lines, 'There may be more such rights, which a review lists.']
    : lines;
}

/** What still allows the same without a grant. */
export function otherRightLines({ others, more }: GrantAdvice): string[] {
  return [...others.map(rightSentence), ...(more ? ['There may be more, which a review lists.'] : [])];
}
