import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { signingInput } from '../../core/agent/signing-input.js';
import { parseLocalId } from '../../core/names/names.js';
import { VISIBILITIES, type VisibilityChoice } from '../agent/audience.js';
import { KeyChoice } from '../agent/key-choice.js';
import type { BrowserSigner } from '../agent/key-file.js';
import { useAction } from '../node/action.js';
import { useOperator } from '../node/operator.js';
import { Field, Radios, submitting, useFields } from '../parts/fields.js';
import { wordsIn } from '../parts/form.js';
import { Empty, Page, Panel, Problem } from '../parts/frames.js';
import { Link, navigate, pathTo } from '../router.js';

function Registration(): VNode {
  const { api, org, owner: ownOwner } = useOperator();
  const [typed, field] = useFields({ id: '', owner: '', description: '', capabilities: '', tags: '' });
  const [visibility, setVisibility] = useState<VisibilityChoice>('partners');
  const [signer, setSigner] = useState<BrowserSigner>();
  const action = useAction();

  const register = async ({ publicKey, sign }: BrowserSigner): Promise<void> => {
    const agentId = parseLocalId(typed.id.trim(), org);
    const description = typed.description.trim();
    const body = {
      agent_id: agentId,
      public_key: publicKey,
      owner: ownOwner ?? typed.owner.trim(),
      capabilities: wordsIn(typed.capabilities),
      tags: typed.tags.split(',').flatMap((tag) => tag.trim() || []),
      metadata: description ? { description } : {},
      visibility,
    };
    // Built here, never taken from the node: a key signs only what its holder meant.
    const signature = sign(signingInput({ org, action: 'register', agentId, revision: 0 }, body));
    await api('register', { body: { ...body, signature } });
    navigate(pathTo('agents', agentId));
  };
  return (
    <form onSubmit={submitting(() => signer && action.run(() => register(signer)))}>
      <div class="columns">
        <Panel title="The agent" note={ownOwner && `Its owner is ${ownOwner}.`}>
          <Field label="ID" hint="Such as deploy-bot. It cannot be changed." required {...field('id')} />
          {!ownOwner && (
            <Field label="Owner" hint="Who is responsible for it." required {...field('owner')} />
          )}
          <Field label="Description (optional)" hint="Find searches these words." {...field('description')} />
          <Field
            label="Capabilities (optional)"
            hint="What it does, such as deploy:staging, files:read."
            {...field('capabilities')}
          />
          <Field label="Tags (optional)" hint="Separated by commas." {...field('tags')} />
          <Radios<VisibilityChoice>
            label="Who else sees it?"
            options={VISIBILITIES}
            value={visibility}
            set={setVisibility}
          />
        </Panel>
        <div class="stack">
          <KeyChoice fileName={`${typed.id.trim() || 'agent'}.pem`} signer={signer} set={setSigner} />
          <Problem detail={action.error} />
          <div class="row">
            <button type="submit" class="primary" disabled={!signer || action.busy}>
              Register
            </button>
            {!signer && <span class="note">Choose its key file first.</span>}
          </div>
        </div>
      </div>
    </form>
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
