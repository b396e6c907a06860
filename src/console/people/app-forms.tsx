import type { VNode } from 'preact';
import type { App } from '../../core/api/replies.js';
import { type Form, type Submission, useEditForm, useForm } from '../forms/form.js';
import { wordList } from '../forms/merge.js';
import { useOperator } from '../node/operator.js';
import { Confirm } from '../parts/confirm.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { navigate, pathTo } from '../router.js';
import { KNOWN_APPS } from './known-apps.js';

type TypedApp = { client_id: string; redirect_uris: string };

/** An address may hold a comma, so only white space parts two. */
const addressesIn = (text: string): string[] => text.split(/\s+/).filter(Boolean);

const STARTS = {
  '': 'Nothing',
  ...Object.fromEntries(Object.entries(KNOWN_APPS).map(([id, { name }]) => [id, name])),
};

function AppFields({ field }: Pick<Form<TypedApp>, 'field'>): VNode {
  return (
    <>
      <Field
        type="long"
        label="Redirects"
        hint="One address on each line. A loopback address matches on any port, and its path may end in *."
        {...field('redirect_uris')}
      />
      <Field
        label="Client ID (optional)"
        hint="What it calls itself, if not its ID. With the address of a metadata document, it needs no redirects here."
        {...field('client_id')}
      />
    </>
  );
}

export function AddApp({ close }: { close(): void }): VNode {
  const { api } = useOperator();
  const form = useForm('add app', { start: '', id: '', client_id: '', redirect_uris: '' });
  const startFrom = (start: string): void => {
    const { client_id = '', redirect_uris = [] } = KNOWN_APPS[start] ?? {};
    form.set({ start, id: start, client_id, redirect_uris: redirect_uris.join('\n') });
  };
  const add = async ({ values, idempotencyKey }: Submission<typeof form>): Promise<void> => {
    const body = {
      id: values.id.trim(),
      client_id: values.client_id.trim() || undefined,
      redirect_uris: addressesIn(values.redirect_uris),
    };
    navigate(pathTo('apps', (await api('addApp', { body, idempotencyKey })).id));
  };
  return (
    <FormDialog form={form} title="Add an app" verb="Add" wide act={add} close={close}>
      <Choice<string>
        label="Start from"
        hint="Only a starting point. Check it against the maker's own documents."
        options={STARTS}
        value={form.values.start}
        set={startFrom}
      />
      <Field label="ID" hint="People see this name when it asks them." required {...form.field('id')} />
      <AppFields field={form.field as Form<TypedApp>['field']} />
    </FormDialog>
  );
}

export interface AppChangeProps {
  app: App;
  close(): void;
}

export function EditApp({ app, close }: AppChangeProps): VNode {
  const { api } = useOperator();
  const { id } = app;
  const form = useEditForm('app', {
    record: app,
    reread: () => api('getApp', { id }),
    valuesOf: ({ client_id, redirect_uris }) => ({ client_id, redirect_uris: redirect_uris.join('\n') }),
    lists: { redirect_uris: wordList('\n', addressesIn) },
  });
  const save = ({ changed: { client_id, redirect_uris }, revision }: Submission<typeof form>) => {
    const body = {
      client_id: client_id === undefined ? undefined : client_id.trim() || id,
      redirect_uris: redirect_uris === undefined ? undefined : addressesIn(redirect_uris),
      revision,
    };
    return api('updateApp', { id, body });
  };
  return (
    <FormDialog form={form} title={`Edit ${id}`} verb="Save" wide act={save} close={close}>
      <AppFields field={form.field} />
    </FormDialog>
  );
}

export function RemoveApp({ app: { id }, close }: AppChangeProps): VNode {
  const { api } = useOperator();
  const remove = async (): Promise<void> => {
    await api('removeApp', { id, query: { confirm: true } });
    navigate('apps');
  };
  return (
    <Confirm verb="Remove" subject={id} typed danger act={remove} close={close}>
      Every consent to it ends for good, and its open calls are cut. The grants that name it stay. This closes
      once none of your guards honours it.
    </Confirm>
  );
}
