import type { Command } from 'commander';
import type { Webhook } from '../../core/api/replies.js';
import { define, type Globals, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { createOnce, idempotencyOption, type RetryFlags } from '../retry.js';
import { showList } from '../views.js';

export function addCommand(program: Command): void {
  const webhook = define(program, 'webhook', 'Have events sent to a URL', ['webhook list']);
  define(webhook, 'add <url>', 'Add a webhook', [
    'webhook add https://hooks.acme.example/registry --event alerts',
    'webhook add https://siem.acme.example/events --headers-file siem',
  ])
    .addOption(listed('--event <name>', 'an action, a prefix such as peer.*, or alerts; all by default'))
    .option(
      '--headers-file <name>',
      'a file in the node\'s --secrets folder, with "Name: value" lines to send',
    )
    .addOption(idempotencyOption())
    .action(run(addWebhook));
  define(webhook, 'list', 'List the webhooks', ['webhook list']).action(run(listWebhooks));
  define(webhook, 'remove <id>', 'Remove a webhook', ['webhook remove wh_5f1c…']).action(run(removeWebhook));
}

async function addWebhook(
  flags: Globals & RetryFlags & { event?: string[]; headersFile?: string },
  url: string,
): Promise<void> {
  const { webhooks } = await connect(flags);
  const terms = { url, events: flags.event, headers_file: flags.headersFile };
  const hook = await createOnce(flags, (options) => webhooks.add(terms, options));
  show(
    hook,
    fields({
      Webhook: hook.id,
      URL: hook.url,
      Events: hook.events,
      'Headers file': hook.headers_file,
      'Signed by': hook.public_keys,
    }),
  );
}

async function listWebhooks(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  await showList('webhooks', registry.webhooks.list(), 'There are no webhooks.', {
    webhook: ({ id }) => id,
    url: ({ url }) => url,
    events: ({ events }) => events,
    'headers file': ({ headers_file }) => headers_file,
    'next seq': ({ next_seq, removed_at }) => (removed_at ? 'removed' : next_seq),
    state: stateOf,
    'last error': ({ last_error }) => last_error,
  });
}

function stateOf({ disabled_at, retry_at, last_error }: Webhook): string {
  if (disabled_at) return `disabled at ${disabled_at}`;
  if (retry_at) return `paused until ${retry_at}`;
  return last_error ? 'retrying' : 'active';
}

async function removeWebhook(flags: Globals, id: string): Promise<void> {
  const hook = await (await connect(flags)).webhooks.remove(id);
  show(hook, [`The webhook ${hook.id} is removed.`]);
}
