import type { Command } from 'commander';
import type { App } from '../../client/index.js';
import { appIdIn, appName } from '../../core/people/names.js';
import { receiptOption, withReceipt } from '../audit/receipt.js';
import { confirmedLines } from '../change.js';
import { define, type Globals, repeated, run } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst, yesOption } from '../consequences.js';
import { badInput } from '../exit.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { showList } from '../views.js';

interface AppFlags extends Globals {
  redirectUri?: string[];
  clientId?: string;
  reason?: string;
}

const FROM_DOCUMENT = 'those of its metadata document';

export function addCommand(program: Command): void {
  const app = define(program, 'app', 'Manage the editors and other programs that may act for people', [
    'app list',
  ]);
  withSettings(
    define(app, 'add <id>', 'Allow an app to ask people for their consent', [
      'app add connect --redirect-uri http://127.0.0.1/callback',
      'app add editor --client-id https://editor.example/oauth/client.json',
    ]),
  ).action(run(add));
  define(app, 'list', 'List the apps', ['app list']).action(run(list));
  define(app, 'show <id>', 'Show an app', ['app show editor']).action(
    run(async (flags: Globals, id: string) => showApp(await (await connect(flags)).apps.get(bare(id)))),
  );
  withSettings(
    define(app, 'update <id>', 'Change an app. --redirect-uri replaces all its redirects', [
      'app update editor --redirect-uri http://127.0.0.1/callback --redirect-uri https://editor.example/back',
    ]),
  ).action(run(update));
  define(app, 'remove <id>', 'Remove an app, and end its consents and grants', [
    'app remove editor --confirm',
  ])
    .option('--confirm', "wait until none of this node's replicas and guards lets it in")
    .addOption(receiptOption())
    .addOption(yesOption())
    .action(run(remove));
}

function withSettings(command: Command): Command {
  return command
    .addOption(
      repeated('--redirect-uri <uri>', "where the browser returns, or none for its metadata document's"),
    )
    .option('--client-id <id>', 'what it calls itself, or the address of its metadata document')
    .option('--reason <text>', 'why, for the audit log');
}

/** Grants and records write an app as app:ID, so that is what people copy. */
function bare(id: string): string {
  return appIdIn(id) ?? id;
}

function settingsOf({ redirectUri, clientId: client_id, reason }: AppFlags) {
  return { redirect_uris: redirectUri?.join() === 'none' ? [] : redirectUri, client_id, reason };
}

async function add(flags: AppFlags, id: string): Promise<void> {
  const app = await (await connect(flags)).apps.add({ id: bare(id), ...settingsOf(flags) });
  showApp(
    app,
    '',
    'It can do only what a grant allows, such as:',
    `  agent-registry grant add ${appName(app.id)} --acting-for group:NAME --capability NAME`,
  );
}

async function update(flags: AppFlags, id: string): Promise<void> {
  if (flags.redirectUri === undefined && flags.clientId === undefined)
    throw badInput('Name something to change, with --redirect-uri or --client-id.');
  showApp(await (await connect(flags)).apps.update(bare(id), settingsOf(flags)));
}

function redirectsOf({ redirect_uris }: App): string {
  return redirect_uris.join(' ') || FROM_DOCUMENT;
}

function showApp(app: App, ...advice: string[]): void {
  show(app, [
    ...fields({
      App: app.id,
      'Client ID': app.client_id,
      Redirects: redirectsOf(app),
      Added: app.created_at,
      Removed: app.removed_at,
    }),
    ...advice,
  ]);
}

async function list(flags: Globals): Promise<void> {
  await showList('apps', (await connect(flags)).apps.list(), 'There are no apps.', {
    app: ({ id }) => id,
    'client id': ({ client_id }) => client_id,
    redirects: redirectsOf,
  });
}

async function remove(
  flags: Globals & ConsequenceFlags & { confirm?: boolean; receipt?: string },
  id: string,
): Promise<void> {
  const { apps } = await connect(flags);
  const ending = `Everyone who uses ${bare(id)} loses access through it, and must consent again if it comes back.`;
  await sayingFirst([ending], { ...flags, isFinal: true }, async () => {
    const app = await withReceipt(flags.receipt, () => apps.remove(bare(id), { confirm: flags.confirm }));
    show(app, [`The app ${app.id} is removed, and its consents have ended.`, ...confirmedLines(app, 'here')]);
  });
}
