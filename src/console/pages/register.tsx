import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { signingInput } from '../../core/agent/signing-input.js';
import { parseLocalId } from '../../core/names/names.js';
import { VISIBILITIES, type VisibilityChoice } from '../agent/audience.js';
import { KeyChoice } from '../agent/key-choice.js';
import type { BrowserSigner } from '../agent/key-file.js';
import { type Submission, useForm } from '../forms/form.js';
import { atField } from '../forms/problems.js';
import { useOperator } from '../node/operator.js';
import { Field, Radios } from '../parts/fields.js';
import { InlineForm, wordsIn } from '../parts/form.js';
import { Empty, Page, Panel } from '../parts/frames.js';
import { Link, navigate, pathTo } from '../router.js';

const BLANK = {
  agent_id: '',
  owner: '',
  description: '',
  capabilities: '',
  tags: '',
  visibility: 'partners' as VisibilityChoice,
};

function Registration(): VNode {
  const { api, org, owner: ownOwner } = useOperator();
  const form = useForm('register', BLANK);
  const { values: typed, field } = form;
  const [signer, setSigner] = useState<BrowserSigner>();

  const register = async ({ idempotencyKey }: Submission<typeof form>): Promise<void> => {
    const { publicKey, sign } = signer as BrowserSigner;
    const agentId = atField('agent_id', () => parseLocalId(typed.agent_id.trim(), org));
    const description = typed.description.trim();
    const body = {
      agent_id: agentId,
      public_key: publicKey,
      owner: ownOwner ?? typed.owner.trim(),
      capabilities: wordsIn(typed.capabilities),
      tags: typed.tags.split(',').flatMap((tag) => tag.trim() || []),
      metadata: description ? { description } : {},
      visibility: typed.visibility,
    };
    // Built here, never taken from the node: a key signs only what its holder meant.
    const signature = sign(signingInput({ org, action: 'register', agentId, revision: 0 }, body));
    await api('register', { body: { ...body, signature }, idempotencyKey });
    navigate(pathTo('agents', agentId));
  };
  const buttons = (
    <div class="row">
      <button type="submit" class="primary" disabled={!signer || form.busy}>
        Register
      </button>
      {!signer && <span class="note">Choose its key file first.</span>}
    </div>
  );
  return (
    <InlineForm form={form} ready={Boolean(signer)} act={register} buttons={buttons}>
      <div class="columns">
        <Panel title="The agent" note={ownOwner && `Its owner is ${ownOwner}.`}>
          <Field
            label="ID"
            hint="Such as deploy-bot. It cannot be changed."
            required
            {...field('agent_id')}
          />
          {!ownOwner && (
            <Field label="Owner" hint="Who is responsible for it." required {...field('owner')} />
          )}
          <Field
            label="Description (optional)"
            hint="Find searches these words."
            {...field('description')}
            name="metadata"
          />
          <Field
            label="Capabilities (optional)"
            hint="What it does, such as deploy:staging, files:read."
            {...field('capabilities')}
          />
          <Field label="Tags (optional)" hint="Separated by commas." {...field('tags')} />
          <Radios<VisibilityChoice>
            label="Who else sees it?"
            options={VISIBILITIES}
            {...field('visibility')}
          />
        </Panel>
        <KeyChoice fileName={`${typed.agent_id.trim() || 'agent'}.pem`} signer={signer} set={setSigner} />
      </div>
    </InlineForm>
  );
}

export function RegisterPage(): VNode {
  const { may } = useOperator();
  return (
    <Page title="Register an agent" note="It signs its own registration, so it needs a key.">
      {may('register') ? (
        <Registration />
      ) : (
        <Panel>
          <Empty title="Your role cannot register agents">
            Ask an admin or an owner, or go back to the <Link to="agents">agents</Link>.
          </Empty>
        </Panel>
      )}
    </Page>
  );
}
