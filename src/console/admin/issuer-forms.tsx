import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { KeySet } from '../../core/issuers/requests.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { navigate, pathTo } from '../router.js';
import { publicOnly } from './public-only.js';
import { RuleEditor } from './rule-editor.js';
import { draftOf, type IssuerReply, rulesFrom } from './rules.js';

type IssuerSettings = Record<'audience' | 'client_id' | 'scope' | 'jwks_url' | 'jwks', string>;

function settingsOf(issuer?: IssuerReply): IssuerSettings {
  return {
    audience: issuer?.audience ?? '',
    client_id: issuer?.client_id ?? '',
    scope: issuer?.scope ?? '',
    jwks_url: issuer?.jwks_url ?? '',
    jwks: issuer?.jwks ? JSON.stringify(issuer.jwks) : '',
  };
}

function keySetIn(text: string): KeySet {
  const json = publicOnly(text);
  try {
    return JSON.parse(json);
  } catch {
    throw new Error('The key set is not JSON. Paste a JWKS, which starts with {"keys":');
  }
}

function bodyOf({ audience, client_id, scope, jwks_url, jwks }: IssuerSettings) {
  return {
    audience: audience.trim(),
    client_id: client_id.trim() || null,
    scope: scope.trim() || null,
    jwks_url: jwks_url.trim() || null,
    jwks: jwks.trim() ? keySetIn(jwks) : null,
  };
}

function SettingFields({
  settings,
  set,
}: {
  settings: IssuerSettings;
  set(settings: IssuerSettings): void;
}): VNode {
  const bound = (name: keyof IssuerSettings) => ({
    value: settings[name],
    set: (value: string) => set({ ...settings, [name]: value }),
  });
  return (
    <>
      <div class="pair">
        <Field label="Audience" hint="Its JWTs must have this in aud." required {...bound('audience')} />
        <Field
          label="Client ID (optional)"
          hint="With one, people can sign in here."
          {...bound('client_id')}
        />
      </div>
      <details>
        <summary>Scope and keys</summary>
        <div class="stack">
          <Field label="Scope (optional)" hint="What sign-in asks the issuer for." {...bound('scope')} />
          <Field
            label="Key set URL (optional)"
            hint="For an issuer without discovery."
            {...bound('jwks_url')}
          />
          <Field
            type="long"
            label="Key set (optional)"
            hint="A JWKS, for an issuer that this node cannot reach."
            {...bound('jwks')}
          />
        </div>
      </details>
    </>
  );
}

export function AddIssuer({ close }: { close(): void }): VNode {
  const { api } = useOperator();
  const [id, setId] = useState('');
  const [url, setUrl] = useState('');
  const [settings, setSettings] = useState(settingsOf());
  const [rules, setRules] = useState(() => [draftOf()]);
  const add = async (): Promise<void> => {
    const body = { id: id.trim(), url: url.trim(), ...bodyOf(settings), rules: rulesFrom(rules) };
    navigate(pathTo('issuers', (await api('addIssuer', { body })).id));
  };
  return (
    <FormDialog title="Add an issuer" verb="Add" wide act={add} close={close}>
      <div class="pair">
        <Field label="ID" hint="A short name for the audit log." required value={id} set={setId} />
        <Field label="URL" hint="Exactly as its JWTs have it in iss." required value={url} set={setUrl} />
      </div>
      <SettingFields settings={settings} set={setSettings} />
      <RuleEditor rules={rules} set={setRules} />
    </FormDialog>
  );
}

export interface IssuerChangeProps {
  issuer: IssuerReply;
  close(): void;
}

export function EditSettings({ issuer, close }: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const [settings, setSettings] = useState(settingsOf(issuer));

  const save = () => api('updateIssuer', { id: issuer.id, body: bodyOf(settings) });
  return (
    <FormDialog title={`Edit the settings of ${issuer.id}`} verb="Save" wide act={save} close={close}>
      <SettingFields settings={settings} set={setSettings} />
    </FormDialog>
  );
}

export function EditRules({
  issuer: { id, rules: saved, revision: current },
  close,
}: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const [rules, setRules] = useState(() => saved.map((rule) => draftOf(rule)));
  const [revision] = useState(current);
  const save = async () => api('updateIssuer', { id, body: { rules: rulesFrom(rules), revision } });
  return (
    <FormDialog title={`Edit the rules of ${id}`} verb="Save" wide act={save} close={close}>
      <RuleEditor rules={rules} set={setRules} />
    </FormDialog>
  );
}

export function RemoveIssuer({ issuer: { id }, close }: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const remove = async (): Promise<void> => {
    await api('removeIssuer', { id });
    navigate('issuers');
  };
  return (
    <Confirm verb="Remove" subject={id} typed danger act={remove} close={close}>
      Its JWTs stop working at once. Everyone who signed in through it is signed out, you too if you did.
      Named tokens keep working.
    </Confirm>
  );
}
