/** Who decides what a partner's agents may do here. */
import type { VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import type { Peer } from '../../core/api/replies.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Panel } from '../parts/frames.js';

interface ChoiceProps {
  org: string;
  trustClaims: boolean;
  set(trustClaims: boolean): void;
}

export function ClaimsChoice({ org, trustClaims, set }: ChoiceProps): VNode {
  const name = useId();
  return (
    <fieldset>
      <legend>What may their agents do here?</legend>
      <label class="check">
        <input type="radio" name={name} checked={!trustClaims} onChange={() => set(false)} />
        Grants only (suggested). They may use only what you grant or delegate to them.
      </label>
      <label class="check">
        <input type="radio" name={name} checked={trustClaims} onChange={() => set(true)} />
        Trust their claims. The capabilities that {org} gives its own agents open doors here.
      </label>
    </fieldset>
  );
}

export function Claims({ peer: { org, trust_claims } }: { peer: Peer }): VNode {
  const { api } = useOperator();
  // Fixed when the dialog opens, so that another admin's change cannot reverse what it confirms.
  const [wanted, setWanted] = useState<boolean>();
  const button = (
    <button type="button" onClick={() => setWanted(!trust_claims)}>
      {trust_claims ? 'Require grants…' : 'Trust claims…'}
    </button>
  );
  return (
    <Panel title="Rights here" actions={button}>
      {trust_claims ? (
        <p class="notice warn">
          The claims of {org} open doors here. It can give its own agents any capability that you accept, and
          they need no grant.
        </p>
      ) : (
        <p>
          Grants only. The agents of {org} may use only what you delegate to them, or give them with{' '}
          <code>agent-registry grant add</code>.
        </p>
      )}
      {wanted !== undefined && (
        <Confirm
          verb={wanted ? 'Trust claims' : 'Require grants'}
          subject={`${wanted ? 'of' : 'for'} ${org}`}
          danger={wanted}
          act={() => api('updatePeer', { id: org, body: { trust_claims: wanted } })}
          close={() => setWanted(undefined)}
        >
          {wanted
            ? 'It will decide what its own agents may do here, within what you accept.'
            : 'Its agents will be refused here unless they have a grant, or a delegation that starts here.'}
        </Confirm>
      )}
    </Panel>
  );
}
