/** Adding and removing grants. A page keeps the dialogs above its answers, so that they stay through a failed read. */

import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { parseLimit } from '../../core/access/terms.js';
import type { Grant } from '../../core/api/replies.js';
import { appIdIn } from '../../core/people/names.js';
import { formatTime, parseDuration, YEAR_10000 } from '../../core/time/format.js';
import { useDraft } from '../forms/drafts.js';
import { type Submission, useForm } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Checkbox, Field } from '../parts/fields.js';
import { FormDialog, wordsIn } from '../parts/form.js';
import { AddedGrantWarnings, OtherRights } from './advice.js';

function AddGrant({ to, added, close }: { to: string; added(grant: Grant): void; close(): void }): VNode {
  const { api, now } = useOperator();
  const form = useForm('add grant', {
    to,
    name: '',
    acting_for: '',
    capabilities: '',
    until: '',
    holding: '',
    when: '',
    limit: '',
    each: false,
    approvers: '',
    reason: '',
  });
  const { values: typed, field } = form;
  const isApp = appIdIn(typed.to.trim()) !== undefined;
  const endOf = (lasts: string): string => {
    const end = now() + parseDuration(lasts);
    if (end >= YEAR_10000) throw new Error('That is too long. Leave it empty for a grant with no end.');
    return formatTime(end);
  };
  const add = ({ idempotencyKey }: Submission<typeof form>): Promise<unknown> => {
    const body = {
      name: typed.name.trim() || undefined,
      to: typed.to.trim(),
      acting_for: typed.acting_for.trim() || undefined,
      capabilities: wordsIn(typed.capabilities),
      until: typed.until.trim() ? atField('until', () => endOf(typed.until)) : undefined,
      holding: typed.holding.trim() || undefined,
      when: typed.when.trim() || undefined,
      limit: typed.limit.trim() ? atField('limit', () => parseLimit(typed.limit, typed.each)) : undefined,
      approvers: typed.approvers.trim()
        ? typed.approvers.split(',').flatMap((one) => one.trim() || [])
        : undefined,
      reason: typed.reason.trim() || undefined,
    };
    return api('addGrant', { body, idempotencyKey }).then(added);
  };
  return (
    <FormDialog form={form} title="Add a grant" verb="Add" act={add} close={close}>
      <Field
        label="To"
        hint="An agent's ID, app:ID, or a pattern such as ci-*@globex.example or app:*."
        required
        {...field('to')}
      />
      {typed.to.includes('*') && !isApp && (
        <p class="notice warn">
          The partner names its own agents, so with a pattern it decides who uses this.
        </p>
      )}
      <Field
        label="May use"
        hint="Capabilities, such as files:read or files:*."
        required
        {...field('capabilities')}
      />
      <Field
        label={isApp ? 'Acting for people' : 'Acting for people (optional)'}
        hint="A name, group:NAME, or * for anyone. It then holds only in calls for one of them, with their consent."
        required={isApp}
        {...field('acting_for')}
      />
      <Field
        label="For (optional)"
        hint="Such as 48h or 2 days. Otherwise, until it is removed."
        {...field('until')}
      />
      <Field label="Name (optional)" hint="It replaces the grant that has this name." {...field('name')} />
      <Field label="Reason (optional)" hint="It goes in the audit log." {...field('reason')} />
      <details>
        <summary>More limits</summary>
        <div class="stack">
          <Field
            label="Holding"
            hint="Only agents that hold this capability at home."
            {...field('holding')}
          />
          <Field
            label="Condition"
            hint={'CEL that each call must meet, such as method == "GET".'}
            {...field('when')}
          />
          <Field label="Most calls" hint="Such as 100/1h or 1000/day." {...field('limit')} />
          {typed.limit.trim() && <Checkbox label="Count for every caller apart" {...field('each')} />}
          <Field
            label="Approvers"
            hint="One of these must approve each call to an MCP tool: admin, acting_for, a name or group:NAME, with commas between."
            {...field('approvers')}
          />
        </div>
      </details>
    </FormDialog>
  );
}

function RemoveGrant({ grant, close }: { grant: Grant; close(): void }): VNode {
  const { api } = useOperator();
  const { grant_id: id, to, capabilities, acting_for } = grant;
  const kind = appIdIn(to) === undefined ? 'agent' : 'app';
  return (
    <Confirm
      verb="Remove"
      subject={`the grant to ${to}`}
      danger
      advice={<OtherRights grant={grant} />}
      act={() => api('removeGrant', { id, query: { confirm: true } })}
      close={close}
    >
      {to.includes('*') ? `Every ${kind} that matches` : 'It'} loses <Chips of={capabilities} />
      {acting_for && ` for ${acting_for === '*' ? 'anyone' : acting_for}`} unless it has another right to
      that. This closes once none of your guards honours the grant.
    </Confirm>
  );
}

export interface GrantChanges {
  /** Absent for a role that may not add one. */
  addButton: VNode | false;
  remove(grant: Grant): void;
  /** The open dialog, or else the warnings about a grant that was just added. */
  dialog: VNode | undefined;
}

/** `to` is what the form starts with. */
export function useGrantChanges(to: string, buttonClass?: string): GrantChanges {
  const { may } = useOperator();
  const [open, setOpen] = useDraft<Grant | 'new'>('grant');
  const [added, setAdded] = useState<Grant>();
  const close = (): void => setOpen(undefined);
  return {
    addButton: may('addGrant') && (
      <button type="button" class={buttonClass} onClick={() => setOpen('new')}>
        Add grant…
      </button>
    ),
    remove(grant) {
      setAdded(undefined);
      setOpen(grant);
    },
    dialog:
      open === 'new' ? (
        <AddGrant to={to} added={setAdded} close={close} />
      ) : open ? (
        <RemoveGrant grant={open} close={close} />
      ) : (
        added && <AddedGrantWarnings grant={added} />
      ),
  };
}
