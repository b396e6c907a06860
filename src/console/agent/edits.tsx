/** The dialogs that change what an agent holds. Each sends one field, with the revision that was read. */
import type { VNode } from 'preact';
import { Capabilities } from '../../core/api/fields.js';
import type { AgentView } from '../../core/api/replies.js';
import { cardIn } from '../../core/card/card.js';
import { ignoring } from '../../core/errors.js';
import { uncovered } from '../../core/names/capabilities.js';
import { Differences } from '../audit/changes.js';
import { differences } from '../audit/differences.js';
import { type Form, type Submission, useEditForm } from '../forms/form.js';
import { type FormValues, type ListFields, wordList, wordsIn } from '../forms/merge.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Field, Radios } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Facts } from '../parts/frames.js';
import { Audience, VISIBILITIES, type VisibilityChoice } from './audience.js';

export interface AgentEditProps {
  agent: AgentView;
  close(): void;
}

export function useAgentForm<Own extends FormValues>(
  name: string,
  agent: AgentView,
  valuesOf: (agent: AgentView) => Own,
  lists?: ListFields<Own>,
): Form<Own & { reason: string }> {
  const { api } = useOperator();
  const reread = (): Promise<AgentView> => api('getAgent', { id: agent.agent_id });
  return useEditForm(name, { record: agent, reread, valuesOf, lists, extra: { reason: '' } });
}

/** The request that makes `changes`, unless the agent has changed since it was read. */
export function editOf<Changes>(
  { agent_id }: AgentView,
  { values, revision }: Submission<{ values: { reason: string } }>,
  changes: Changes,
): { id: string; query: { if_revision?: number }; body: Changes & { reason?: string } } {
  const body = { ...changes, reason: values.reason.trim() || undefined };
  return { id: agent_id, query: { if_revision: revision }, body };
}

export function ReasonField(control: { name: string; value: string; set(value: string): void }): VNode {
  return <Field label="Reason (optional)" hint="It goes in the audit log." {...control} />;
}

function useOwner(id: string) {
  return useLive(
    async (api, signal) =>
      id ? ((await api('getOwner', { id, signal }).catch(ignoring('not_found'))) ?? null) : null,
    [id],
  ).value;
}

function listed(names: string[]): VNode | undefined {
  return names.length > 0 ? <Chips of={names} /> : undefined;
}

export function CapabilitiesDialog({ agent, close }: AgentEditProps): VNode {
  const { api, owner: ownOwner } = useOperator();
  const form = useAgentForm(
    'capabilities',
    agent,
    (read) => ({ capabilities: read.capabilities.join('\n') }),
    {
      capabilities: wordList('\n'),
    },
  );
  const [held, typed] = [wordsIn(form.base.capabilities), wordsIn(form.values.capabilities)];
  const wanted = Capabilities.safeParse(typed).data ?? typed;
  const gained = uncovered(wanted, held);
  const skills = cardIn(agent.metadata)?.skills.map(({ id }) => id) ?? [];
  const ceiling = useOwner(ownOwner ?? '')?.capabilities;
  const beyond = ceiling ? uncovered(gained, ceiling) : [];
  return (
    <FormDialog
      {...{ form, close }}
      title={`Capabilities of ${agent.agent_id}`}
      verb="Save"
      ready={beyond.length === 0}
      act={(sent) =>
        api('setCapabilities', editOf(agent, sent, { capabilities: wordsIn(sent.values.capabilities) }))
      }
    >
      <Field
        label="Capabilities"
        type="long"
        hint="Such as deploy:staging or files:*. What it drops stops working at once, also in its delegations."
        {...form.field('capabilities')}
      />
      <Facts
        of={{
          Gains: listed(gained),
          Drops: listed(uncovered(held, wanted)),
          'Its card loses': listed(
            uncovered(skills, wanted).filter((id) => uncovered([id], held).length === 0),
          ),
        }}
      />
      {beyond.length > 0 && (
        <p class="notice warn">
          Only an admin can give it {beyond.join(', ')}, which is beyond the ceiling of {ownOwner}.
        </p>
      )}
      <Audience before={{ ...agent, capabilities: held }} after={{ ...agent, capabilities: wanted }} />
      <ReasonField {...form.field('reason')} />
    </FormDialog>
  );
}

/** A tag may hold spaces and commas, so each has a line. */
const linesIn = (text: string): string[] => text.split('\n').flatMap((line) => line.trim() || []);

export function TagsDialog({ agent, close }: AgentEditProps): VNode {
  const { api } = useOperator();
  const form = useAgentForm('tags', agent, ({ tags }) => ({ tags: tags.join('\n') }), {
    tags: wordList('\n', linesIn),
  });
  return (
    <FormDialog
      {...{ form, close }}
      title={`Tags of ${agent.agent_id}`}
      verb="Save"
      act={(sent) => api('update', editOf(agent, sent, { tags: linesIn(sent.values.tags) }))}
    >
      <Field
        label="Tags"
        type="long"
        hint="One on each line. Partners that see it see these too."
        {...form.field('tags')}
      />
      <Differences of={differences({ tags: linesIn(form.base.tags) }, { tags: linesIn(form.values.tags) })} />
      <ReasonField {...form.field('reason')} />
    </FormDialog>
  );
}

export function VisibilityDialog({ agent, close }: AgentEditProps): VNode {
  const { api } = useOperator();
  const form = useAgentForm('visibility', agent, (read) => ({ visibility: read.visibility ?? 'partners' }));
  return (
    <FormDialog
      {...{ form, close }}
      title={`Visibility of ${agent.agent_id}`}
      verb="Save"
      act={(sent) => api('update', editOf(agent, sent, { visibility: sent.values.visibility }))}
    >
      <Radios<VisibilityChoice>
        label="Who else sees it?"
        options={VISIBILITIES}
        {...form.field('visibility')}
      />
      <Audience
        before={{ ...agent, visibility: form.base.visibility }}
        after={{ ...agent, visibility: form.values.visibility }}
      />
      <ReasonField {...form.field('reason')} />
    </FormDialog>
  );
}

function NewOwner({ id, agent }: { id: string; agent: AgentView }): VNode | null {
  const owner = useOwner(id);
  if (owner === undefined) return null;
  const beyond = uncovered(agent.capabilities, owner?.capabilities ?? []);
  const caveat = !owner
    ? `${id} is not one of this node's owners, so only admins will manage the agent. Check the spelling.`
    : owner.disabled
      ? `${id} is disabled, so only admins will manage the agent.`
      : beyond.length > 0 && `It keeps ${beyond.join(', ')}, which is beyond the ceiling of ${id}.`;
  return caveat ? <p class="notice warn">{caveat}</p> : null;
}

export function OwnerDialog({ agent, close }: AgentEditProps): VNode {
  const { api, role } = useOperator();
  const form = useAgentForm('owner', agent, ({ owner }) => ({ owner }));
  const next = form.values.owner.trim();
  return (
    <FormDialog
      {...{ form, close }}
      title={`Owner of ${agent.agent_id}`}
      verb="Transfer"
      ready={role === 'admin' && next !== ''}
      act={(sent) => api('transfer', editOf(agent, sent, { owner: sent.values.owner.trim() }))}
    >
      {role === 'admin' ? (
        <>
          <Field label="Owner" required {...form.field('owner')} />
          <p>
            {form.base.owner} can then no longer manage it, and its waiting requests are closed. It keeps its
            key, capabilities and grants.
          </p>
          {form.isChanged && next && <NewOwner id={next} agent={agent} />}
          <ReasonField {...form.field('reason')} />
        </>
      ) : (
        <p>
          The new owner must agree by signing with its key, which this page does not have. Ask an admin, or
          have its holder run{' '}
          <code>
            agent-registry transfer {agent.agent_id} NEW-OWNER --owner-key FILE --new-owner-key FILE
          </code>{' '}
          with you.
        </p>
      )}
    </FormDialog>
  );
}
