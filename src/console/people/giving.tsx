/** A person lets an agent act for her. */
import type { VNode } from 'preact';
import type { GivenConsent } from '../../core/api/replies.js';
import { DAY, HOUR } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import { type Submission, useForm } from '../forms/form.js';
import { useOperator } from '../node/operator.js';
import { Copyable } from '../parts/copy.js';
import { download } from '../parts/download.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog, wordsIn } from '../parts/form.js';
import { Panel } from '../parts/frames.js';
import { freshCaller } from './freshness.js';

/** The longest is the node's default, so that no clock can put it over the limit. */
const LIVES = { [HOUR]: '1 hour', [DAY]: '1 day', [7 * DAY]: '7 days', longest: '30 days' };

export function GiveConsent({ show, close }: { show(given: GivenConsent): void; close(): void }): VNode {
  const { api, bearer, org, now } = useOperator();
  const form = useForm('give consent', { to: '', capabilities: '', at: '', until: String(DAY) });
  const give = async ({ values, idempotencyKey }: Submission<typeof form>): Promise<void> => {
    await freshCaller(api, bearer);
    const body = {
      to: values.to.trim(),
      capabilities: wordsIn(values.capabilities),
      at: values.at.trim() || undefined,
      until: values.until === 'longest' ? undefined : formatTime(now() + Number(values.until)),
    };
    show(await api('addConsent', { body, idempotencyKey }));
  };
  return (
    <FormDialog form={form} title="Let an agent act for you" verb="Give consent" act={give} close={close}>
      <Field label="Agent" hint={`The ID of an agent of ${org}.`} required {...form.field('to')} />
      <Field
        label="May use"
        hint="Capabilities, such as files:read or files:*. It gets only those that an admin has also granted it for you."
        required
        {...form.field('capabilities')}
      />
      <Field
        label="At (optional)"
        hint={`The one organisation at which it works, if not ${org}. That partner learns your name.`}
        {...form.field('at')}
      />
      <Choice<string> label="For" options={LIVES} {...form.field('until')} />
    </FormDialog>
  );
}

export function ConsentToken({ given: { to, token }, close }: { given: GivenConsent; close(): void }): VNode {
  const file = `consent-${to}.jwt`;
  const actions = (
    <>
      <button type="button" onClick={() => download(file, 'application/jwt', [`${token}\n`])}>
        Download
      </button>
      <button type="button" onClick={close}>
        Done
      </button>
    </>
  );
  return (
    <Panel title={`The token for ${to}`} actions={actions}>
      <p class="notice warn" role="status">
        Copy or download it now, and give it to the agent. It cannot be shown again.
      </p>
      <Copyable text={token} name="the token" />
      <small>
        It works only with that agent's key. The commands call, hire and connect take it as{' '}
        <code>--consent {file}</code>.
      </small>
    </Panel>
  );
}
