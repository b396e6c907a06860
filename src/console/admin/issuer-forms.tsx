import type { VNode } from 'preact';
import { type Form, type Submission, useEditForm, useForm } from '../forms/form.js';
import { itemList } from '../forms/merge.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Checkbox, Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { navigate, pathTo } from '../router.js';
import { PeopleFields, peopleFrom, peopleOf, type TypedPeople } from './issuer-people.js';
import { SettingFields, settingsFrom, settingsOf, type TypedSettings } from './issuer-settings.js';
import { useIssuerSaving } from './lock-out.js';
import { RuleEditor } from './rule-editor.js';
import { draftOf, draftText, type IssuerReply, rulesFrom } from './rules.js';

export function AddIssuer({ close }: { close(): void }): VNode {
  const { api } = useOperator();
  const form = useForm('add issuer', {
    id: '',
    url: '',
    ...settingsOf(),
    ...peopleOf(),
    rules: [draftOf()],
    check: true,
  });
  const add = async ({ values, idempotencyKey }: Submission<typeof form>): Promise<void> => {
    const { id, url, audience, rules, check } = values;
    const settings = Object.entries(values).filter(([name]) => name in settingsOf());
    const body = {
      ...settingsFrom(Object.fromEntries(settings)),
      people: peopleFrom(values) ?? undefined,
      ...{ id: id.trim(), url: url.trim(), audience: audience.trim(), rules: rulesFrom(rules), check },
    };
    const added = await api('addIssuer', { body, idempotencyKey });
    navigate(pathTo('issuers', added.id));
  };
  const { check, jwks, jwks_url, client_id } = form.values;
  const isUrlRead = check && (client_id.trim() || !(jwks + jwks_url).trim());
  return (
    <FormDialog form={form} title="Add an issuer" verb="Add" wide act={add} close={close}>
      <div class="pair">
        <Field label="ID" hint="A short name for the audit log." required {...form.field('id')} />
        <Field label="URL" hint="Exactly as its JWTs have it in iss." required {...form.field('url')} />
      </div>
      <p class={isUrlRead ? 'note' : 'notice warn'}>
        The ID stays bound to this URL for good, even if you remove the issuer.{' '}
        {isUrlRead
          ? 'So the node first checks that the issuer answers there under that name.'
          : 'The node will not check the URL, so compare it with the iss of a real JWT.'}
      </p>
      <Checkbox label="Add it only if the node can read it now" {...form.field('check')} />
      <SettingFields field={form.field as Form<TypedSettings>['field']} />
      <PeopleFields field={form.field as Form<TypedPeople>['field']} />
      <RuleEditor rules={form.values.rules} set={(rules) => form.set({ rules })} />
    </FormDialog>
  );
}

export interface IssuerChangeProps {
  issuer: IssuerReply;
  close(): void;
}

function consequencesOf({ base, values }: Form<TypedSettings>): string[] {
  const changes = (...names: (keyof TypedSettings)[]): boolean =>
    names.some((name) => values[name].trim() !== base[name]);
  return [
    changes('audience', 'audience_claim') && 'JWTs without the new audience stop working at once.',
    changes('jwks', 'jwks_url') && 'JWTs that the new keys did not sign stop working at once.',
    changes('client_id') && !values.client_id.trim() && 'Nobody can sign in through it any more.',
  ].filter((text) => text !== false);
}

export function EditSettings({ issuer, close }: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const { id } = issuer;
  const reread = () => api('getIssuer', { id });
  const form = useEditForm('settings', { record: issuer, reread, valuesOf: (read) => settingsOf(read) });
  const { save, consent } = useIssuerSaving(id);
  const consequences = consequencesOf(form);
  return (
    <FormDialog
      {...{ form, close }}
      title={`Edit the settings of ${id}`}
      verb="Save"
      wide
      act={({ changed, revision }) => save(settingsFrom(changed), revision)}
    >
      <SettingFields field={form.field} />
      {consequences.length > 0 && <p class="notice warn">{consequences.join(' ')}</p>}
      {consent}
    </FormDialog>
  );
}

export function EditPeople({ issuer, close }: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const { id } = issuer;
  const reread = () => api('getIssuer', { id });
  const form = useEditForm('people', { record: issuer, reread, valuesOf: (read) => peopleOf(read) });
  const { save, consent } = useIssuerSaving(id);
  const { base, values } = form;
  const claims = ['people.name', 'people.groups', 'people.claims'] as const;
  const lapses = claims.some((name) => values[name].trim() !== base[name]);
  return (
    <FormDialog
      {...{ form, close }}
      title={`Edit the people of ${id}`}
      verb="Save"
      wide
      act={({ values: typed, revision }) => save({ people: peopleFrom(typed) }, revision)}
    >
      <PeopleFields field={form.field} />
      {base.has_people && (lapses || !values.has_people) && (
        <p class="notice warn">
          Every consent stops working at once{values.has_people && ', until its person signs in again'}.
        </p>
      )}
      {consent}
    </FormDialog>
  );
}

export function EditRules({ issuer, close }: IssuerChangeProps): VNode {
  const { api } = useOperator();
  const { id } = issuer;
  const form = useEditForm('rules', {
    record: issuer,
    reread: () => api('getIssuer', { id }),
    valuesOf: ({ rules }) => ({ rules: rules.map((rule) => draftOf(rule)) }),
    lists: { rules: itemList(draftText) },
  });
  const { save, consent } = useIssuerSaving(id);
  return (
    <FormDialog
      {...{ form, close }}
      title={`Edit the rules of ${id}`}
      verb="Save"
      wide
      act={({ values, revision }) => save({ rules: rulesFrom(values.rules) }, revision)}
    >
      <RuleEditor rules={form.values.rules} set={(rules) => form.set({ rules })} />
      <p class="note">The new rules hold at once, also for those who are signed in now.</p>
      {consent}
    </FormDialog>
  );
}

export function RemoveIssuer({ issuer: { id, url }, close }: IssuerChangeProps): VNode {
  const { api, issuer: own } = useOperator();
  const remove = async (): Promise<void> => {
    await api('removeIssuer', { id });
    navigate('issuers');
  };
  return (
    <Confirm verb="Remove" subject={id} typed danger act={remove} close={close}>
      {own === id && (
        <strong>You signed in through it, so this locks you out. Have an admin token at hand. </strong>
      )}
      Its JWTs stop working at once, so its people and workloads are locked out. Named tokens keep working,
      and so do the agents that its workloads registered. The ID stays bound to {url}.
    </Confirm>
  );
}
