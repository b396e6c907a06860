/** Suspending, unsuspending, revoking or transferring all of an owner's agents. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type ChangeOfMany, ManyAgentsApi, type ManyChanged } from '../../client/many-agents.js';
import { type Input, Requester } from '../../client/requester.js';
import { isAffected, type MassAction } from '../../core/agent/many.js';
import type { OperationId } from '../../core/api/operations.js';
import { LIMITS } from '../../core/limits.js';
import { useDraft } from '../forms/drafts.js';
import { useForm } from '../forms/form.js';
import type { Api } from '../node/api.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { download } from '../parts/download.js';
import { Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Facts, Loaded, Panel } from '../parts/frames.js';

const WORDS = {
  suspend: ['Suspend', 'Their keys stop working, here and at every partner, until they are unsuspended.'],
  unsuspend: ['Unsuspend', 'This lifts each of their suspensions, whoever made it and why.'],
  transfer: ['Transfer', 'They keep running. The new owner manages them, and the old one no longer does.'],
  revoke: ['Revoke', 'This cannot be undone. Their keys, grants and delegations stop working everywhere.'],
} as const satisfies Record<MassAction, [verb: string, consequence: string]>;

function manyThrough(api: Api, org: string): ManyAgentsApi {
  return new ManyAgentsApi(
    new Requester(({ operation, ...input }) => api(operation, input as Input<OperationId>), { org }),
  );
}

interface ManyDialogProps {
  owner: string;
  action: MassAction;
  report(result: ManyChanged): void;
  close(): void;
}

function ManyDialog({ owner, action, report, close }: ManyDialogProps): VNode {
  const { api, org } = useOperator();
  const [verb, consequence] = WORDS[action];
  const title = `${verb} the agents of ${owner}`;
  const form = useForm(title, { reason: '', to: '' });
  const [typed, setTyped] = useState('');
  const [count, setCount] = useState<number>();
  const affected = useLive(
    async (call) => {
      const ids: string[] = [];
      for await (const agent of manyThrough(call, org).ofOwner(owner))
        if (isAffected(action, agent)) ids.push(agent.agent_id);
      return ids;
    },
    [owner, action],
  );
  const ids = affected.value ?? [];
  const [reason, to] = [form.values.reason.trim(), form.values.to.trim()];
  const isFinal = action === 'revoke';
  const ready =
    ids.length > 0 &&
    reason !== '' &&
    (action !== 'transfer' || to !== '') &&
    (!isFinal || typed.trim() === owner);
  const act = async (): Promise<void> => {
    const change: ChangeOfMany = action === 'transfer' ? { action, reason, owner: to } : { action, reason };
    const options = {
      confirm: true,
      receipt: ids.length <= LIMITS.receiptChanges,
      onCount: (done: number) => setCount(done),
    };
    report(await manyThrough(api, org).change(ids, change, options));
  };
  return (
    <FormDialog {...{ form, title, verb, ready, act, close }} danger={isFinal}>
      <p>{consequence}</p>
      <Loaded live={affected}>
        {(all) => <Facts of={{ [`Agents (${all.length})`]: <Chips of={all} most={20} /> }} />}
      </Loaded>
      {action === 'transfer' && <Field label="New owner" required {...form.field('to')} />}
      <Field label="Reason" hint="It goes in the audit log." required {...form.field('reason')} />
      {isFinal && <Field label={`Type ${owner} to confirm`} required value={typed} set={setTyped} />}
      {form.busy && count !== undefined && (
        <p role="status">
          {count} of {ids.length} done.
          {count === ids.length && ' Waiting for partners and guards to confirm.'}
        </p>
      )}
    </FormDialog>
  );
}

function ManyOutcome({ result: { outcomes, partners = [], receipt } }: { result: ManyChanged }): VNode {
  const failed = outcomes.filter(({ outcome }) => outcome === 'failed');
  const changed = outcomes.filter(({ outcome }) => outcome === 'changed').length;
  return (
    <>
      <p class={`notice ${failed.length > 0 ? 'bad' : 'good'}`} role="status">
        {changed} of {outcomes.length} changed, and {failed.length} failed.
        {failed.length < outcomes.length && ' Confirmed: no partner or guard gives the old answer.'}
      </p>
      {failed.map(({ agent_id, detail }) => (
        <p key={agent_id}>
          <AgentLink id={agent_id} />: {detail}
        </p>
      ))}
      <Facts
        of={Object.fromEntries(partners.map(({ org, state }) => [org, <Badge key={org} of={state} />]))}
      />
      {receipt && (
        <button
          type="button"
          onClick={() => download('receipt.json', 'application/json', [JSON.stringify(receipt, null, 2)])}
        >
          Download the receipt
        </button>
      )}
    </>
  );
}

export function AllOfOwner({ owner }: { owner: string }): VNode | null {
  const { may, role } = useOperator();
  const [asking, setAsking] = useDraft<MassAction>('all of owner');
  const [result, setResult] = useState<ManyChanged>();
  const offered = (Object.keys(WORDS) as MassAction[]).filter((action) => role !== 'owner' && may(action));
  if (offered.length === 0) return null;
  return (
    <Panel title="All its agents at once">
      {asking && <ManyDialog owner={owner} action={asking} report={setResult} close={() => setAsking()} />}
      <div class="row">
        {offered.map((action) => (
          <button key={action} type="button" onClick={() => setAsking(action)}>
            {WORDS[action][0]} all…
          </button>
        ))}
      </div>
      {result && <ManyOutcome result={result} />}
    </Panel>
  );
}
