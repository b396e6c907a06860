import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Reply } from '../../core/api/operations.js';
import { useAction } from '../node/action.js';
import { useOperator } from '../node/operator.js';
import { Badge, Chips } from '../parts/badges.js';
import { Field, submitting } from '../parts/fields.js';
import { Facts, Panel, Problem } from '../parts/frames.js';
import { Link, pathTo } from '../router.js';

function Outcome({
  accepted,
  issuer,
  subject,
  name,
  rule,
  role,
  person,
  why_no_person,
  problem,
  rules,
}: Reply<'testIssuer'>): VNode {
  // When no rule matches, the node's message advises running this test, so other words are shown.
  const isUnmatched = rules.length > 0 && rules.every(({ mismatch }) => mismatch);
  return (
    <>
      <p class={`notice ${accepted ? 'good' : 'bad'}`} role="status">
        {accepted
          ? role
            ? `Accepted as ${role}, by rule ${rule}.`
            : 'Accepted as a person, with no role.'
          : `Refused. ${isUnmatched ? 'No rule matches.' : problem}`}
      </p>
      {issuer && (
        <Facts
          of={{
            Issuer: <Link to={pathTo('issuers', issuer)}>{issuer}</Link>,
            Subject: subject ?? undefined,
            Name: name ?? undefined,
            Person: person?.name ?? (why_no_person ? `None. ${why_no_person}` : undefined),
            Groups: person !== null && <Chips of={person.groups} />,
          }}
        />
      )}
      {rules.length > 0 && (
        <ul class="checks">
          {rules.map((one) => (
            <li key={one.rule}>
              <Badge of={one.mismatch ? 'no_match' : one.rule === rule ? 'applies' : 'not_reached'} />
              <span>
                Rule {one.rule}, {one.role}
                {one.mismatch && `: ${one.mismatch}`}
              </span>
            </li>
          ))}
        </ul>
      )}
    </>
  );
}

/** An outcome is shown only for the JWT, and the `revision` of the issuer, that gave it. */
export function JwtTest({ revision }: { revision?: number }): VNode {
  const { api } = useOperator();
  const [jwt, setJwt] = useState('');
  const [tested, setTested] = useState<{ jwt: string; revision?: number; outcome: Reply<'testIssuer'> }>();
  const action = useAction();
  const test = async (): Promise<void> => {
    setTested(undefined);
    setTested({ jwt, revision, outcome: await api('testIssuer', { body: { jwt: jwt.trim() } }) });
  };
  return (
    <Panel title="Test a JWT" note="See which rule it matches, or why none does. It is not stored.">
      <form class="inline" onSubmit={submitting(() => action.run(test))}>
        <Field label="JWT" type="password" required value={jwt} set={setJwt} />
        <button type="submit" aria-busy={action.busy}>
          Test
        </button>
      </form>
      <Problem detail={action.error} />
      {tested?.jwt === jwt && tested.revision === revision && <Outcome {...tested.outcome} />}
    </Panel>
  );
}
