import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Owner } from '../../core/api/replies.js';
import { Differences } from '../audit/changes.js';
import { differences } from '../audit/differences.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog, wordsIn } from '../parts/form.js';
import { publicOnly } from './public-only.js';

export const OWNER_TYPES = { team: 'Team', user: 'User', service: 'Service' };
const CEILING_HINT = 'The most that it may give its agents, such as deploy:* files:read';
const KEY_HINT = 'Ed25519, as PEM, JWK, hex, base64 or an OpenSSH line.';

export function AddOwner({ close }: { close(): void }): VNode {
  const { api } = useOperator();
  const [id, setId] = useState('');
  const [type, setType] = useState<Owner['type']>('team');
  const [ceiling, setCeiling] = useState('');
  const [key, setKey] = useState('');
  const add = () =>
    api('addOwner', {
      body: { id: id.trim(), type, capabilities: wordsIn(ceiling), public_key: publicOnly(key) || undefined },
    });
  return (
    <FormDialog title="Add an owner" verb="Add" act={add} close={close}>
      <div class="pair">
        <Field label="ID" required value={id} set={setId} />
        <Choice<Owner['type']> label="Type" options={OWNER_TYPES} value={type} set={setType} />
      </div>
      <Field label="Ceiling" hint={CEILING_HINT} value={ceiling} set={setCeiling} />
      <Field
        type="long"
        label="Public key (optional)"
        hint={`${KEY_HINT} Without one, it acts only through an issuer's rule.`}
        value={key}
        set={setKey}
      />
    </FormDialog>
  );
}

interface OwnerChangeProps {
  owner: Owner;
  close(): void;
}

function Reason(props: { value: string; set(value: string): void }): VNode {
  return <Field label="Reason (optional)" hint="It goes in the audit log." {...props} />;
}

export function ChangeCeiling({ owner, close }: OwnerChangeProps): VNode {
  const { api } = useOperator();
  const [ceiling, setCeiling] = useState(owner.capabilities.join(' '));
  const [reason, setReason] = useState('');
  const capabilities = wordsIn(ceiling);
  const changes = differences({ ceiling: owner.capabilities }, { ceiling: capabilities });
  return (
    <FormDialog
      title={`Change the ceiling of ${owner.id}`}
      verb="Save"
      ready={changes.length > 0}
      act={() => api('updateOwner', { id: owner.id, body: { capabilities, reason: reason || undefined } })}
      close={close}
    >
      <Field type="long" label="Ceiling" hint={CEILING_HINT} value={ceiling} set={setCeiling} />
      <Differences of={changes} />
      <Reason value={reason} set={setReason} />
    </FormDialog>
  );
}

export function ChangeKey({ owner, close }: OwnerChangeProps): VNode {
  const { api } = useOperator();
  const [key, setKey] = useState('');
  const [reason, setReason] = useState('');
  const save = () =>
    api('updateOwner', { id: owner.id, body: { public_key: publicOnly(key), reason: reason || undefined } });
  return (
    <FormDialog title={`Set the key of ${owner.id}`} verb="Save" act={save} close={close}>
      {owner.public_key && <p>Its present key stops working at once, and can never be used again.</p>}
      <Field type="long" label="Public key" hint={KEY_HINT} required value={key} set={setKey} />
      <Reason value={reason} set={setReason} />
    </FormDialog>
  );
}

export function SwitchOwner({ owner: { id, disabled }, close }: OwnerChangeProps): VNode {
  const { api } = useOperator();
  return (
    <Confirm
      verb={disabled ? 'Enable' : 'Disable'}
      subject={id}
      reason="optional"
      danger={!disabled}
      act={(reason) => api('updateOwner', { id, body: { disabled: !disabled, reason } })}
      close={close}
    >
      {disabled
        ? 'It can manage its agents and delegate again.'
        : 'It can no longer manage its agents, and its delegations stop working. Its agents keep running.'}
    </Confirm>
  );
}
