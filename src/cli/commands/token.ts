import type { Command } from 'commander';
import { TokenRole } from '../../core/issuers/rules.js';
import { choice, define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst } from '../consequences.js';
import { type DeadlineFlags, deadlineOf, withDeadlineOptions } from '../deadline.js';
import { note, show } from '../output.js';
import { showList } from '../views.js';

export function addCommand(program: Command): void {
  const token = define(program, 'token', 'Manage bearer tokens', ['token list']);
  withDeadlineOptions(
    define(token, 'create <name>', 'Create a token, and print it once', [
      'token create gateway --role guard --service files > gateway.token',
      'token create on-call --role responder --for 12h',
    ]),
  )
    .addOption(choice('--role <role>', 'what it may do', TokenRole.options).default('reader'))
    .option('--service <name>', "for a guard: only this service's key, address and records")
    .action(run(create));
  define(token, 'list', 'List the tokens, without their secrets', ['token list']).action(run(list));
  define(token, 'revoke <name>', 'Revoke a token', ['token revoke gateway']).action(run(revoke));
}

async function create(
  flags: Globals & DeadlineFlags & { role: TokenRole; service?: string },
  name: string,
): Promise<void> {
  const created = await (await connect(flags)).tokens.create(name, flags.role, {
    expires_at: deadlineOf(flags),
    service: flags.service,
  });
  const until = created.expires_at ? `, which expires at ${created.expires_at}` : '';
  note(`Created the ${created.role} token ${created.name}${until}. It cannot be shown again.`);
  show(created, [created.token]);
}

async function list(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  await showList('tokens', registry.tokens.list(), 'There are no tokens.', {
    name: ({ name }) => name,
    role: ({ role, service }) => (service ? `${role} of ${service}` : role),
    created: ({ created_at }) => created_at,
    expires: ({ expires_at }) => expires_at,
    revoked: ({ revoked_at }) => revoked_at,
  });
}

async function revoke(flags: Globals & ConsequenceFlags, name: string): Promise<void> {
  const { tokens } = await connect(flags);
  const lockOut = 'Whoever uses this token is locked out. A guard that uses it refuses every call.';
  await sayingFirst([lockOut], flags, async () => {
    const revoked = await tokens.revoke(name);
    show(revoked, [`The token ${revoked.name} is revoked.`]);
  });
}
