import type { Command } from 'commander';
import type { Delegation, DelegationVerdict, Delegator, RegistryClient } from '../../client/index.js';
import { type DelegationStatus, STATUSES } from '../../core/delegation/requests.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { hasCode } from '../../core/errors.js';
import { MINUTE } from '../../core/limits.js';
import { wordFor } from '../../core/remedies.js';
import { parseJsonText } from '../../core/text/json-file.js';
import { parseDuration } from '../../core/time/format.js';
import { receiptOption, withReceipt } from '../audit/receipt.js';
import { authorise, type ChangeFlags, confirmationLine, confirmedLines } from '../change.js';
import { choice, define, listed, parsed, repeated, run } from '../command.js';
import { badInput, EXIT } from '../exit.js';
import { type ListingFlags, listingOf, withListingFlags } from '../filter-flags.js';
import { readToken } from '../input.js';
import { fields } from '../layout.js';
import { say, show } from '../output.js';
import { showList } from '../views.js';

interface DelegationFlags extends ChangeFlags {
  as?: string;
}

interface IssueFlags extends DelegationFlags {
  action?: string[];
  skill?: string;
  resource?: string[];
  constraint?: string[];
  dataAccess?: string[];
  ttl?: number;
  parent?: string;
  task?: JsonObject;
}

const ID = 'dlg_5f1c…@acme.example';

export function addCommand(program: Command): void {
  const group = define(program, 'delegation', 'Hand work and rights to another agent', ['delegation list']);
  const command = (usage: string, summary: string, examples: string[]): Command =>
    define(group, usage, summary, examples)
      .option('--as <id>', 'the agent or owner whose key is given')
      .option('--key <file>', "the agent's private key");
  const orOwner = (usage: string, summary: string, examples: string[]): Command =>
    command(usage, summary, examples).option('--owner-key <file>', "the owner's private key");

  orOwner('issue <subject>', 'Delegate to an agent, here or at a partner', [
    `delegation issue deploy-bot@globex.example --as bot --key bot.pem --action deploy:staging --task '{"release":"2.1"}'`,
  ])
    .addOption(listed('--action <capability>', 'what the subject may do; required without --skill'))
    .option('--skill <capability>', 'what the task asks of the subject; it is not lent')
    .addOption(repeated('--resource <name>', "a name or a prefix*; by default the parent's, or all"))
    .addOption(repeated('--constraint <text>', 'a condition for the gateway to evaluate'))
    .addOption(repeated('--data-access <name>', "a name or a prefix*; by default the parent's, or none"))
    .addOption(parsed('--ttl <duration>', 'its life; 60m by default', parseDuration))
    .option('--parent <token-id>', 'the delegation to pass on')
    .addOption(parsed('--task <json>', 'the work to do, as a JSON object', parseTask))
    .action(run(issue));

  orOwner('verify <file>', 'Check a token and every hop behind it; - is standard input', [
    'delegation verify token.jwt --action deploy:staging --subject deploy-bot@globex.example',
  ])
    .option('--action <capability>', 'it must allow this')
    .option('--resource <name>', 'it must cover this')
    .option('--subject <id>', 'it must be for this agent')
    .action(run(verify));

  for (const [verb, summary] of [
    ['accept', 'Take on a delegation'],
    ['reject', 'Decline a delegation'],
    ['complete', 'End a delegation as done'],
  ] as const) {
    const answer = command(`${verb} <token-id>`, summary, [
      `delegation ${verb} ${ID} --as bot --key bot.pem`,
    ]);
    if (verb !== 'accept') answer.option('--reason <text>', 'why, for the delegator and the audit log');
    answer.action(run((flags: DelegationFlags, id: string) => act(verb, flags, id)));
  }

  orOwner('revoke <token-id>', 'Take a delegation back, as its delegator or as the admin', [
    `delegation revoke ${ID} --confirm`,
  ])
    .option('--reason <text>', 'why, for the audit log')
    .option('--confirm', 'wait until each partner and gateway has applied it, or its lease has run out')
    .addOption(receiptOption())
    .action(run(revoke));

  withListingFlags(
    orOwner('list', 'List the delegations from and to this organisation', [
      'delegation list --subject bot --status pending',
    ]),
  )
    .option('--subject <id>', 'only those to this agent')
    .option('--issuer <id>', 'only those from this agent or owner')
    .addOption(choice('--status <status>', 'only those with this status', STATUSES))
    .action(run(list));

  orOwner('show <token-id>', 'Show one delegation', [`delegation show ${ID} --jwt > token.jwt`])
    .option('--jwt', 'print only the token')
    .action(run(showOne));
}

function parseTask(text: string): JsonObject {
  const task = parseJsonText(text);
  if (isObject(task)) return task;
  throw badInput('Write a JSON object.');
}

/** `--as` and a key must come together, so that a command never falls back to the admin token unnoticed. */
async function connectAs(flags: DelegationFlags): Promise<{ registry: RegistryClient; signer?: Delegator }> {
  const keys = [flags.key, flags.ownerKey].filter((file) => file !== undefined);
  if (keys.length !== (flags.as === undefined ? 0 : 1)) throw unnamedSigner();
  const { registry, signers } = await authorise(flags, flags.as);
  const { key, ownerKey } = signers;
  if (flags.as === undefined) return { registry };
  return {
    registry,
    signer: key ? { agentId: flags.as, key } : ownerKey && { ownerId: flags.as, ownerKey },
  };
}

async function connectSigned(
  flags: DelegationFlags,
): Promise<{ registry: RegistryClient; signer: Delegator }> {
  const { registry, signer } = await connectAs(flags);
  if (!signer) throw unnamedSigner();
  return { registry, signer };
}

function unnamedSigner(): Error {
  return badInput(
    'Name the signer with --as, and give its one key with --key (or, for an owner, --owner-key).',
  );
}

function scopeFields(scope: DelegationVerdict['effective_scope']): Record<string, string[] | undefined> {
  return {
    actions: scope?.actions,
    resources: scope?.resources,
    constraints: scope?.constraints,
    'data access': scope?.data_access,
  };
}

function details(delegation: Delegation): string[] {
  const { status, void_reason } = delegation;
  return fields({
    'token id': delegation.token_id,
    status: void_reason ? `void, although recorded as ${status}` : status,
    'void because': void_reason,
    reason: delegation.reason,
    issuer: delegation.issuer_id,
    subject: delegation.subject_id,
    ...scopeFields(delegation.scope),
    skill: delegation.skill,
    task: delegation.task && JSON.stringify(delegation.task),
    parent: delegation.parent_token_id,
    'reassigned from': delegation.reassigned_from,
    'replaced by': delegation.replaced_by,
    expires: delegation.expires_at,
  });
}

async function issue(flags: IssueFlags, subject_id: string): Promise<void> {
  const { action: actions, resource: resources, constraint: constraints, dataAccess: data_access } = flags;
  if (!actions && (flags.skill === undefined || resources || constraints || data_access))
    throw badInput('Say what is lent with --action. Only a task with --skill may lend nothing.');
  const { registry, signer } = await connectSigned(flags);
  const delegation = await registry.delegations.issue(
    {
      subject_id,
      scope: actions && { actions, resources, constraints, data_access },
      skill: flags.skill,
      ttl_minutes: flags.ttl === undefined ? undefined : flags.ttl / MINUTE,
      parent_token_id: flags.parent,
      task: flags.task,
    },
    signer,
  );
  show(delegation, details(delegation));
}

async function verify(
  flags: DelegationFlags & { action?: string; resource?: string; subject?: string },
  file: string,
): Promise<void> {
  const token = await readToken(file);
  const { registry } = await connectAs(flags);
  const { action, resource, subject: subject_id } = flags;
  const verdict = await registry.delegations.verify({ token, action, resource, subject_id });
  if (!verdict.valid) {
    show(verdict, [`Not valid (${verdict.reason}): ${wordFor('cli', verdict.detail ?? '')}`]);
    process.exitCode = EXIT.checkFailed;
    return;
  }
  show(verdict, [
    'Valid.',
    ...fields({
      subject: verdict.subject_id,
      root: verdict.root?.id,
      hops: verdict.chain_depth,
      ...scopeFields(verdict.effective_scope),
      expires: verdict.expires_at,
    }),
  ]);
}

async function act(
  verb: 'accept' | 'reject' | 'complete',
  flags: DelegationFlags,
  id: string,
): Promise<void> {
  const { registry, signer } = await connectSigned(flags);
  const delegation = await registry.delegations[verb](id, signer, flags.reason);
  show(delegation, [`${delegation.token_id} is ${delegation.status}.`]);
}

async function revoke(flags: DelegationFlags, id: string): Promise<void> {
  const { registry, signer } = await connectAs(flags);
  const revoked = await withReceipt(flags.receipt, () =>
    registry.delegations.revoke(id, signer, { reason: flags.reason, confirm: flags.confirm }),
  );
  say(`${revoked.token_id} is ${revoked.status}.`);
  for (const { org, state } of revoked.partners ?? []) say(confirmationLine(org, state));
  show(revoked, confirmedLines(revoked));
}

async function list(
  flags: DelegationFlags & ListingFlags & { subject?: string; issuer?: string; status?: DelegationStatus },
): Promise<void> {
  const { registry } = await connectAs(flags);
  const query = {
    subject_id: flags.subject,
    issuer_id: flags.issuer,
    status: flags.status,
    ...listingOf(flags),
  };
  await showList('delegations', listChecked(registry, query), 'There are no such delegations.', {
    'token id': ({ token_id }) => token_id,
    status: ({ status, void_reason }) => (void_reason ? 'void' : status),
    issuer: ({ issuer_id }) => issuer_id,
    subject: ({ subject_id }) => subject_id,
    actions: ({ scope }) => scope.actions,
    task: ({ task, skill }) => skill ?? task !== null,
    expires: ({ expires_at }) => expires_at,
  });
}

/** A node of release 1 or 2 refuses `check`, and cannot say that a delegation is void. */
function readChecked({ delegations }: RegistryClient, id: string): Promise<Delegation> {
  return delegations.get(id, { check: true }).catch((error) => {
    if (hasCode(error, 'invalid_request')) return delegations.get(id);
    throw error;
  });
}

async function* listChecked(
  { delegations }: RegistryClient,
  query: Parameters<RegistryClient['delegations']['list']>[0],
): AsyncGenerator<Delegation> {
  let hasBegun = false;
  try {
    for await (const delegation of delegations.list({ ...query, check: true })) {
      hasBegun = true;
      yield delegation;
    }
  } catch (error) {
    if (hasBegun || !hasCode(error, 'invalid_request')) throw error;
    yield* delegations.list(query);
  }
}

async function showOne(flags: DelegationFlags & { jwt?: boolean }, id: string): Promise<void> {
  const { registry } = await connectAs(flags);
  const delegation = await (flags.jwt ? registry.delegations.get(id) : readChecked(registry, id));
  show(delegation, flags.jwt ? [delegation.token] : details(delegation));
}
