/** Replacing a stolen or lost key. The new one signs in this browser, and only its public half is sent. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { signingInput } from '../../core/agent/signing-input.js';
import { hasCode } from '../../core/errors.js';
import { useForm } from '../forms/form.js';
import { useOperator } from '../node/operator.js';
import { Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import type { AgentEditProps } from './edits.js';
import { type Incident, startIncident } from './incident.js';
import { KeyChoice } from './key-choice.js';
import type { BrowserSigner } from './key-file.js';

export function RecoveryDialog({
  agent,
  close,
  report,
}: AgentEditProps & { report(incident: Incident): void }): VNode {
  const { api, org } = useOperator();
  const { agent_id: id } = agent;
  const form = useForm('recover', { reason: '' });
  const [signer, setSigner] = useState<BrowserSigner>();
  // The node accepts this revision whatever the thief has changed since, but not after an operator's change.
  const [revision, setRevision] = useState(agent.revision);
  const reason = form.values.reason.trim();
  const isPresentKey = signer?.publicKey === agent.public_key && !form.isInDoubt && !form.busy;

  const recover = async ({ publicKey, sign }: BrowserSigner): Promise<void> => {
    const unsigned = { new_public_key: publicKey, reason };
    // Built here, never taken from the node: a key signs only what its holder meant.
    const signed_by_new_key = sign(signingInput({ org, action: 'recover', agentId: id, revision }, unsigned));
    const call = { id, body: { ...unsigned, signed_by_new_key }, query: { revision, confirm: true } };
    try {
      await startIncident('Recover', (onProgress) => api('recover', { ...call, onProgress }), report);
    } catch (error) {
      if (!hasCode(error, 'invalid_signature')) throw error;
      const current = await api('getAgent', { id });
      // An earlier try made the change, and its reply was lost.
      if (current.public_key === publicKey) return;
      setRevision(current.revision);
      throw new Error(
        `Not done: someone else changed this agent meanwhile. Its key is now ${current.key_fingerprint}. Choose Recover again to replace that key.`,
      );
    }
  };
  return (
    <FormDialog
      {...{ form, close }}
      title={`Recover ${id}`}
      verb="Recover"
      danger
      ready={Boolean(signer) && !isPresentKey && reason !== ''}
      act={() => recover(signer as BrowserSigner)}
    >
      <p>
        Its present key stops working at once, here and at every partner, and so does every delegation that
        the key signed. Its waiting requests are closed. It cannot act until you give it the new key file.
        {agent.status === 'suspended' && ' It stays suspended.'}
        {agent.next_key_fingerprint && ' Its commitment to a next key is dropped.'}
        {agent.hardware && ' Its TPM key is unbound.'} What a thief changed stays, so check its card and
        timeline.
      </p>
      <KeyChoice fileName={`${id}-new.pem`} signer={signer} set={setSigner} />
      {isPresentKey && <p class="notice bad">That is the key that it has now. Make a new one.</p>}
      <Field label="Reason" hint="It goes in the audit log." required {...form.field('reason')} />
    </FormDialog>
  );
}
