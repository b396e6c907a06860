import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { CARD_FIELD, cardIn, importCard } from '../../core/card/card.js';
import type { AgentCard } from '../../core/card/schema.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { messageOf, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { uncovered } from '../../core/names/capabilities.js';
import { parseJsonText } from '../../core/text/json-file.js';
import { Differences } from '../audit/changes.js';
import { differences } from '../audit/differences.js';
import type { Submission } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { useOperator } from '../node/operator.js';
import { Field, Labelled } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Problem } from '../parts/frames.js';
import { Audience } from './audience.js';
import { type AgentEditProps, editOf, ReasonField, useAgentForm } from './edits.js';

const cardFrom = (text: string): AgentCard | undefined =>
  text.trim() ? parseJsonText(text, importCard) : undefined;

/** What callers act on. */
function outlineOf(card: AgentCard | undefined): Record<string, unknown> {
  return {
    name: card?.name,
    skills: card?.skills.map(({ id }) => id),
    addresses: card?.supportedInterfaces.map(({ url }) => url),
    security: Object.keys(card?.securitySchemes ?? {}),
  };
}

export function CardDialog({ agent, close }: AgentEditProps): VNode {
  const { api } = useOperator();
  const form = useAgentForm('card', agent, ({ metadata }) => ({
    metadata: JSON.stringify(metadata[CARD_FIELD], null, 2) ?? '',
  }));
  const [fileError, setFileError] = useState<string>();
  const text = form.values.metadata;
  const card = tried(() => cardFrom(text));
  const unheld = uncovered(card?.skills.map(({ id }) => id) ?? [], agent.capabilities);

  const load = async (file: File): Promise<void> => {
    setFileError(undefined);
    if (file.size > LIMITS.bodyBytes) throw new Error(`${file.name} is too large for a card.`);
    const loaded = decodeText(new Uint8Array(await file.arrayBuffer()));
    // It is checked first, so that a wrong file replaces nothing that was typed.
    parseJsonText(loaded, importCard);
    form.set({ metadata: loaded });
  };
  const save = async (sent: Submission<typeof form>): Promise<unknown> => {
    const next = atField('metadata', () => cardFrom(sent.values.metadata));
    // The node replaces metadata whole. The entry has it as written, without what a view takes from the card.
    const { [CARD_FIELD]: _old, ...others } = (await api('getEntry', { id: agent.agent_id })).metadata;
    return api(
      'update',
      editOf(agent, sent, { metadata: { ...others, ...(next && { [CARD_FIELD]: next }) } }),
    );
  };
  return (
    <FormDialog {...{ form, close }} title={`A2A card of ${agent.agent_id}`} verb="Save" wide act={save}>
      <Labelled label="Read it from a file">
        {(ids) => (
          <input
            {...ids}
            type="file"
            onChange={({ currentTarget }) => {
              const file = currentTarget.files?.[0];
              if (file) load(file).catch((cause) => setFileError(messageOf(cause)));
            }}
          />
        )}
      </Labelled>
      <Problem detail={fileError} />
      <Field
        label="Card"
        type="long"
        hint="JSON of A2A 0.2, 0.3 or 1.0. Empty it to remove the card."
        {...form.field('metadata')}
      />
      {form.isChanged && (card || !text.trim()) && (
        <Differences of={differences(outlineOf(cardIn(agent.metadata)), outlineOf(card))} />
      )}
      {unheld.length > 0 && (
        <p class="notice warn">
          A card gives no capability. It is served without {unheld.join(', ')}, which the agent does not hold.
        </p>
      )}
      <Audience before={agent} />
      <ReasonField {...form.field('reason')} />
    </FormDialog>
  );
}
