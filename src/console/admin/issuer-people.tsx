/** Whether an issuer's subjects are people here, as the forms that add and edit it hold that. */
import type { VNode } from 'preact';
import type { BodyInput } from '../../core/api/operations.js';
import { quote } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { Form } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { Checkbox, Field } from '../parts/fields.js';
import { claimLines, type IssuerReply, recheckText } from './rules.js';

export function peopleOf({ people }: Partial<IssuerReply> = {}) {
  return {
    has_people: Boolean(people),
    'people.name': people?.name ?? 'email',
    'people.groups': people?.groups ?? 'groups',
    'people.recheck': recheckText(people?.recheck ?? LIMITS.recheckDefaultMs / SECOND),
    'people.claims': claimLines(people?.claims).join('\n'),
  };
}
export type TypedPeople = ReturnType<typeof peopleOf>;

function claimsIn(text: string): Record<string, string> | undefined {
  const claims = new Map<string, string>();
  for (const line of text.split('\n').filter((each) => each.trim())) {
    const [, name, value] = /^\s*(.+?) = (.*)$/.exec(line) ?? /^\s*(.+?)=(.*)$/.exec(line) ?? [];
    if (name === undefined || value === undefined) throw new Error(`Write ${quote(line)} as name = value.`);
    // Dropping one of two values would admit more than the form shows.
    if (claims.has(name.trim())) throw new Error(`Give ${quote(name.trim())} only one value.`);
    claims.set(name.trim(), value.trim());
  }
  return claims.size > 0 ? Object.fromEntries(claims) : undefined;
}

export function peopleFrom(typed: TypedPeople): BodyInput<'updateIssuer'>['people'] {
  if (!typed.has_people) return null;
  return {
    name: typed['people.name'].trim(),
    groups: typed['people.groups'].trim(),
    recheck: typed['people.recheck'].trim(),
    claims: atField('people.claims', () => claimsIn(typed['people.claims'])),
  };
}

export function PeopleFields({ field }: Pick<Form<TypedPeople>, 'field'>): VNode {
  return (
    <>
      <Checkbox label="Its subjects are people, for whom apps and agents can act" {...field('has_people')} />
      {field('has_people').value && (
        <>
          <div class="pair">
            <Field label="Name claim" hint="Grants name people by it." required {...field('people.name')} />
            <Field label="Groups claim" required {...field('people.groups')} />
            <Field
              label="Recheck"
              hint="A leaver keeps access this long, unless suspended."
              required
              {...field('people.recheck')}
            />
          </div>
          <Field
            type="long"
            label="Only with these claims (optional)"
            hint="One on each line, such as hd = acme.example. Without any, every account at the issuer is a person here."
            {...field('people.claims')}
          />
        </>
      )}
    </>
  );
}
