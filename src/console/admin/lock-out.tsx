/** Keeps an admin from locking herself out unawares. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { BodyInput } from '../../core/api/operations.js';
import { hasCode } from '../../core/errors.js';
import { useOperator } from '../node/operator.js';
import { Checkbox } from '../parts/fields.js';

type IssuerChanges = BodyInput<'updateIssuer'>;

interface IssuerSaving {
  /** Throws what the changes would cost the editor, until she has accepted just that. */
  save(changes: IssuerChanges, revision: number | undefined): Promise<unknown>;
  /** For the end of the form. */
  consent: VNode | false;
}

export function useIssuerSaving(id: string): IssuerSaving {
  const { api, bearer, issuer } = useOperator();
  const [warning, setWarning] = useState<{ loss: string; isAccepted: boolean }>();

  const lossFrom = async (changes: IssuerChanges): Promise<string | undefined> => {
    if (issuer !== id) return undefined;
    const body = { jwt: (await bearer()) ?? '', changes };
    const verdict = await api('testIssuer', { body }).catch((error) => {
      // The save is refused for the same fault, and names the form's field.
      if (!(hasCode(error, 'invalid_request') && String(error.extra.field).startsWith('changes.')))
        throw error;
    });
    if (!verdict) return undefined;
    const { role, rule, rules, problem } = verdict;
    if (role === 'admin')
      return changes.client_id === null ? 'Without a client ID, you cannot sign in again.' : undefined;
    if (role) return `Rule ${rule} would make you ${role}, and only an admin can undo that.`;
    return rules.every(({ mismatch }) => mismatch) ? 'No rule would give you a role.' : `${problem}`;
  };

  return {
    async save(changes, revision) {
      const loss = await lossFrom(changes);
      const isAccepted = warning?.isAccepted === true && warning.loss === loss;
      setWarning(loss === undefined ? undefined : { loss, isAccepted });
      if (loss && !isAccepted) throw new Error(`Not saved: this would lock you out. ${loss}`);
      return api('updateIssuer', { id, body: { ...changes, revision } });
    },
    consent:
      issuer === id &&
      (warning ? (
        <Checkbox
          label="Lock me out. I have an admin token, or there is another admin."
          value={warning.isAccepted}
          set={(isAccepted) => setWarning({ ...warning, isAccepted })}
        />
      ) : (
        <p class="note">
          You signed in through {id}, so a change is tried on your own sign-in before it is saved.
        </p>
      )),
  };
}
