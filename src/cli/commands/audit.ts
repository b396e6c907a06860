import type { Command } from 'commander';
import { parseFingerprint } from '../../core/crypto/public-key.js';
import { parseTypedTime, TYPED_TIMES } from '../../core/time/typed.js';
import { log } from '../audit/log.js';
import { addPin } from '../audit/receipt.js';
import { exportedLines, rebuild, verify } from '../audit/verify.js';
import { define, type Globals, parsed, repeated, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { emit, show } from '../output.js';
import { withRestoreFlags } from '../restoring.js';

const typedTime = (text: string): number => parseTypedTime(text, Date.now());
const FINGERPRINT = 'the fingerprint that the node must have';

export function addCommand(program: Command): void {
  const audit = define(program, 'audit', 'Read, export and verify the audit log', [
    'audit log --agent bot',
    'audit export > log.jsonl',
  ]);

  define(audit, 'log', 'Print the log, oldest first', [
    'audit log',
    'audit log --agent bot --json',
    'audit log --agent planner@globex.example --since 12h',
  ])
    .alias('list')
    .option('--agent <id>', "only what involves this agent, ours or a partner's")
    .addOption(parsed('--since <time>', `from this time: ${TYPED_TIMES}`, typedTime))
    .addOption(parsed('--until <time>', 'before this time', typedTime))
    .addOption(parsed('--after <seq>', 'start after this entry', whole(-1)))
    .addOption(parsed('--limit <number>', 'stop after this many', whole(1)))
    .action(run(log));
  define(audit, 'export', 'Write the log as JSON Lines, from --url or straight from --data', [
    'audit export > log.jsonl',
    'audit export --after 9 --limit 15 > slice.jsonl',
  ])
    .addOption(parsed('--after <seq>', 'start after this entry', whole(-1)))
    .addOption(parsed('--limit <number>', 'stop after this many', whole(1)))
    .action(run(exportLog));
  define(audit, 'checkpoint', "Print the log's signed checkpoint, to keep somewhere else", [
    'audit checkpoint > today.checkpoint',
  ])
    .option('--cosigned', 'the newest one that partners have cosigned')
    .action(run(checkpoint));
  define(audit, 'receipt', 'Confirm an earlier change again, and print its receipt', [
    'audit receipt --agent bot > receipt.json',
    'audit receipt --entry 42 > receipt.json',
  ])
    .option('--agent <id>', 'its latest suspension or revocation')
    .option('--delegation <id>', 'its revocation')
    .option('--grant <id>', 'its removal')
    .option('--consent <id>', 'its end')
    .option('--person <name>', 'her latest suspension or erasure')
    .addOption(parsed('--entry <seq>', 'any entry of the log', whole(0)))
    .action(run(receipt));
  withCheckpoints(
    define(
      audit,
      'verify [file]',
      'Verify an export or evidence offline, or with no file the store in --data',
      [
        'audit verify log.jsonl --checkpoint today.checkpoint --fingerprint sha256:9c1e…',
        'audit verify --data ./data --state audit.state',
        'audit verify slice.jsonl --keys anchor.json',
        'audit verify --evidence evidence.json',
        'audit verify --receipt receipt.json --fingerprint sha256:9c1e… --partner globex.example=sha256:41b7…',
        'audit verify --calls calls.jsonl --fingerprint sha256:41b7… --recheck',
      ],
    )
      .option('--state <file>', 'resume from what an earlier run verified, and save what this one does')
      .option('--keys <file>', "for a slice or --calls: the node's /.well-known/agent-registry")
      .option('--evidence <file>', 'check evidence of a fork or a rollback')
      .option('--receipt <file>', "check a confirmation's receipt")
      .option('--calls <file>', 'check what `calls --evidence` saved')
      .option('--recheck', 'with --calls: ask each host, through your node, whether it still serves the same')
      .addOption(
        parsed(
          '--partner <org=sha256>',
          'a partner that must have signed the receipt or the calls (repeatable)',
          addPin,
        ),
      ),
  )
    .addOption(
      parsed('--fingerprint <sha256>', `${FINGERPRINT}; with --calls, one for each host`, addFingerprint),
    )
    .action(run(verify));
  withCheckpoints(
    withRestoreFlags(
      define(audit, 'rebuild <file>', "Recreate a node's state in --data from an export alone", [
        'audit rebuild log.jsonl --data ./rebuilt --checkpoint today.checkpoint',
      ]),
    ),
  )
    .addOption(parsed('--fingerprint <sha256>', FINGERPRINT, parseFingerprint))
    .action(run(rebuild));
}

function withCheckpoints(command: Command): Command {
  return command.addOption(
    repeated('--checkpoint <file>', 'a checkpoint saved earlier, which the log must extend'),
  );
}

function addFingerprint(text: string, earlier: string[] = []): string[] {
  return [...earlier, parseFingerprint(text)];
}

async function exportLog(flags: Globals & { after?: number; limit?: number }): Promise<void> {
  let left = flags.limit ?? Infinity;
  for await (const line of exportedLines(flags, (flags.after ?? -1) + 1)) {
    await emit(line);
    if (--left === 0) return;
  }
}

async function receipt(
  flags: Globals &
    Partial<Record<'agent' | 'delegation' | 'grant' | 'consent' | 'person', string>> & { entry?: number },
): Promise<void> {
  const query = {
    agent_id: flags.agent,
    token_id: flags.delegation,
    grant_id: flags.grant,
    consent_id: flags.consent,
    person: flags.person,
    seq: flags.entry,
  };
  const issued = await (await connect(flags)).audit.receipt(query);
  show(issued, JSON.stringify(issued, null, 2).split('\n'));
}

async function checkpoint(flags: Globals & { cosigned?: boolean }): Promise<void> {
  const text = await (await connect(flags)).audit.checkpoint({ cosigned: flags.cosigned });
  show({ checkpoint: text }, text.trimEnd().split('\n'));
}
