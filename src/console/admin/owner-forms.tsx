import type { VNode } from 'preact';
import type { Owner } from '../../core/api/replies.js';
import { LIMITS } from '../../core/limits.js';
import { Differences } from '../audit/changes.js';
import { differences } from '../audit/differences.js';
import { type Submission, useEditForm, useForm } from '../forms/form.js';
import { wordList, wordsIn } from '../forms/merge.js';
import { atField } from '../forms/problems.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { publicOnly } from './public-only.js';

export const OWNER_TYPES = { team: 'Team', user: 'User', service: 'Service' };
const CEILING_HINT = 'The most that it may give its agents, such as deploy:* files:read';
const KEY_HINT = 'Ed25519, as PEM, JWK, hex, base64 or an OpenSSH line.';
const REASON = { label: 'Reason (optional)', hint: 'It goes in the audit log.' };

const keyIn = (text: string): string => atField('public_key', () => publicOnly(text));

export function AddOwner({ close }: { close(): void }): VNode {
  const { api } = useOperator();
  const form = useForm('add owner', {
    id: '',
    type: 'team' as Owner['type'],
    capabilities: '',
    public_key: '',
  });
  const add = ({ values: { id, type, capabilities, public_key }, idempotencyKey }: Submission<typeof form>) =>
    api('addOwner', {
      body: {
        id: id.trim(),
        type,
        capabilities: wordsIn(capabilities),
        public_key: keyIn(public_key) || undefined,
      },
      idempotencyKey,
    });
  return (
    <FormDialog form={form} title="Add an owner" verb="Add" act={add} close={close}>
      <div class="pair">
        <Field label="ID" hint="An owner cannot be renamed or removed." required {...form.field('id')} />
        <Choice<Owner['type']> label="Type" options={OWNER_TYPES} {...form.field('type')} />
      </div>
      <Field label="Ceiling" hint={CEILING_HINT} {...form.field('capabilities')} />
      <Field
        type="long"
        label="Public key (optional)"
        hint={`${KEY_HINT} Without one, it acts only through an issuer's rule.`}
        {...form.field('public_key')}
      />
    </FormDialog>
  );
}

interface OwnerChangeProps {
  owner: Owner;
  close(): void;
}

export function ChangeCeiling({ owner, close }: OwnerChangeProps): VNode {
  const { api } = useOperator();
  const { id } = owner;
  const form = useEditForm('ceiling', {
    record: owner,
    reread: () => api('getOwner', { id }),
    valuesOf: ({ capabilities }) => ({ capabilities: capabilities.join(' ') }),
    lists: { capabilities: wordList() },
    extra: { reason: '' },
  });
  const save = ({ values: { capabilities, reason }, revision }: Submission<typeof form>) =>
    api('updateOwner', {
      id,
      body: { capabilities: wordsIn(capabilities), revision, reason: reason.trim() || undefined },
    });
  const changes = differences(
    { ceiling: wordsIn(form.base.capabilities) },
    { ceiling: wordsIn(form.values.capabilities) },
  );
  return (
    <FormDialog form={form} title={`Change the ceiling of ${id}`} verb="Save" act={save} close={close}>
      <Field type="long" label="Ceiling" hint={CEILING_HINT} {...form.field('capabilities')} />
      <Differences of={changes} />
      {changes.some(({ removed }) => removed.length > 0) && (
        <p class="notice warn">
          Its agents keep the capabilities that they have. Delegations that it signed are cut down to the new
          ceiling at once.
        </p>
      )}
      <Field {...REASON} {...form.field('reason')} />
    </FormDialog>
  );
}

export function ChangeKey({ owner, close }: OwnerChangeProps): VNode {
  const { api } = useOperator();
  const { id } = owner;
  // The fingerprint has no field. It is a value so that another admin's new key shows as a conflict.
  const form = useEditForm('key', {
    record: owner,
    reread: () => api('getOwner', { id }),
    valuesOf: ({ key_fingerprint }) => ({ key_fingerprint, public_key: '' }),
    extra: { reason: '' },
  });
  const save = ({ values: { public_key, reason }, revision }: Submission<typeof form>) =>
    api('updateOwner', {
      id,
      body: { public_key: keyIn(public_key), revision, reason: reason.trim() || undefined },
    });
  return (
    <FormDialog form={form} title={`Set the key of ${id}`} verb="Save" act={save} close={close}>
      {owner.public_key && (
        <p>
          Its present key stops working at once, and can never be used again. So do the delegations that it
          signed.
        </p>
      )}
      <Field type="long" label="Public key" hint={KEY_HINT} required {...form.field('public_key')} />
      <Field {...REASON} {...form.field('reason')} />
    </FormDialog>
  );
}

/** Names the rules through which people and workloads act as this owner. */
function RulesNaming({ owner }: { owner: string }): VNode | null {
  const { value } = useLive(
    (api, signal) => api('listIssuers', { query: { limit: LIMITS.issuers }, signal }),
    [],
  );
  const named = value?.issuers.flatMap(({ id, rules }) =>
    rules.flatMap((rule, at) => (rule.owner === owner ? [`rule ${at + 1} of ${id}`] : [])),
  );
  if (!named) return null;
  return <> ({named.length > 0 ? `those of ${named.join(', ')}` : 'no issuer’s rule names it now'})</>;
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
        ? 'Its people and workloads are let in again'
        : 'Its people and workloads are locked out at once'}
      <RulesNaming owner={id} />.{' '}
      {disabled
        ? 'Its key works again, and so do the delegations that it signed and that have not ended.'
        : 'Its key stops working, and so do the delegations that it signed. Its agents keep running: to stop them, choose Suspend all on this page.'}
    </Confirm>
  );
}
