import type { VNode } from 'preact';
import { Choice, Field } from '../parts/fields.js';
import { ROLES, roleOptions } from './roles.js';
import { type DraftRule, draftOf } from './rules.js';

const ROLE_OPTIONS = roleOptions('guard', 'reader', 'auditor', 'responder', 'registrar', 'owner', 'admin');

function Small({ act, ...rest }: { act(): void; children: string }): VNode {
  return <button type="button" class="small" onClick={act} {...rest} />;
}

interface RuleFieldsProps {
  /** Where the rule is in the request, so that an error finds its field. */
  path: string;
  rule: DraftRule;
  change(changes: Partial<DraftRule>): void;
}

function RuleFields({ path, rule, change }: RuleFieldsProps): VNode {
  const { claims, role, owner, agents } = rule;
  return (
    <>
      {claims.map((claim, at) => (
        <div key={at} class="claim">
          <Field
            label={at === 0 ? 'If the claim' : 'And the claim'}
            name={`${path}.names.${at}`}
            placeholder="groups"
            required
            value={claim.name}
            set={(name) => change({ claims: claims.with(at, { ...claim, name }) })}
          />
          <Field
            label="Matches"
            name={`${path}.claims.${claim.name.trim()}`}
            placeholder="on-call"
            required
            value={claim.value}
            set={(value) => change({ claims: claims.with(at, { ...claim, value }) })}
          />
          {at === 0 ? (
            <button type="button" onClick={() => change({ claims: [...claims, { name: '', value: '' }] })}>
              Add claim
            </button>
          ) : (
            <button type="button" onClick={() => change({ claims: claims.toSpliced(at, 1) })}>
              Drop claim
            </button>
          )}
        </div>
      ))}
      <div class="pair">
        <Choice label="Role" options={ROLE_OPTIONS} value={role} set={(next) => change({ role: next })} />
        {(role === 'owner' || role === 'registrar') && (
          <Field
            label="Owner"
            name={`${path}.owner`}
            required
            value={owner}
            set={(next) => change({ owner: next })}
          />
        )}
        {role === 'registrar' && (
          <Field
            label="Agent IDs"
            name={`${path}.agents`}
            placeholder="ci-*"
            required
            value={agents}
            set={(next) => change({ agents: next })}
          />
        )}
      </div>
      <small>{ROLES[role]}</small>
    </>
  );
}

export function RuleEditor({ rules, set }: { rules: DraftRule[]; set(rules: DraftRule[]): void }): VNode {
  return (
    <>
      <p class="note">
        The first rule whose claims all match gives the role. A value matches a claim's text or a member of
        its list, and may end in <code>*</code>.
      </p>
      {rules.map((rule, at) => {
        const others = rules.toSpliced(at, 1);
        return (
          <fieldset key={at} class="rule" aria-label={`Rule ${at + 1}`}>
            <div class="heading">
              <h3>Rule {at + 1}</h3>
              <div class="row">
                {at > 0 && <Small act={() => set(others.toSpliced(at - 1, 0, rule))}>Move up</Small>}
                <Small act={() => set(others)}>Remove</Small>
              </div>
            </div>
            <RuleFields
              path={`rules.${at}`}
              rule={rule}
              change={(changes) => set(rules.with(at, { ...rule, ...changes }))}
            />
          </fieldset>
        );
      })}
      <div>
        <Small act={() => set([...rules, draftOf()])}>Add rule</Small>
      </div>
    </>
  );
}
