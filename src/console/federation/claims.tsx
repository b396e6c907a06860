/** Who decides what a partner's agents may do here. */

import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { useDraft } from '../forms/drafts.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Radios } from '../parts/fields.js';

interface ClaimsChoiceProps {
  org: string;
  trustClaims: boolean;
  set(trustClaims: boolean): void;
}

export function ClaimsChoice({ org, trustClaims, set }: ClaimsChoiceProps): VNode {
  const options = {
    grants: 'Grants only (suggested). They may use only what you grant or delegate to them.',
    claims: `Trust their claims. The capabilities that ${org} gives its own agents open doors here.`,
  };
  return (
    <Radios
      name="trust_claims"
      label="What may their agents do here?"
      options={options}
      value={trustClaims ? 'claims' : 'grants'}
      set={(chosen) => set(chosen === 'claims')}
    />
  );
}

export function ClaimsSwitch({ peer: { org, trust_claims } }: { peer: Peer }): VNode {
  const { api, may } = useOperator();
  // Fixed when the dialog opens, so that another admin's change cannot reverse what it confirms.
  const [wanted, setWanted] = useDraft<boolean>('claims');
  const button = may('updatePeer') && (
    <button type="button" onClick={() => setWanted(!trust_claims)}>
      {trust_claims ? 'Require grants…' : 'Trust claims…'}
    </button>
  );
  return (
    <>
      {button}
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
    </>
  );
}
