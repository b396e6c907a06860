import type { Command } from 'commander';
import { ignoring } from '../../core/errors.js';
import { parseOrg } from '../../core/names/names.js';
import { wordFor } from '../../core/remedies.js';
import { define, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput, EXIT } from '../exit.js';
import { align, collect } from '../layout.js';
import { say, show } from '../output.js';
import { claimsWarning } from '../peers/claims.js';
import { fingerprintOption, type PairingFlags, partnerUrl } from '../peers/pairing.js';
import { rowsOf, serverChecks, viewChecks } from '../peers/witnesses.js';

export function addCommand(program: Command): void {
  define(program, 'doctor [peer]', 'Explain why a pairing fails, for a name, a URL or every peer', [
    'doctor',
    'doctor globex.example',
    'doctor https://registry.globex.example --fingerprint sha256:9c1e…',
  ])
    .addOption(fingerprintOption())
    .addOption(parsed('--org <name>', 'the name that should answer at the URL', parseOrg))
    .action(run(doctor));
}

async function doctor(flags: PairingFlags, target?: string): Promise<void> {
  const { org, fingerprint } = flags;
  const isUrl = target?.includes('://');
  if ((org && !isUrl) || (fingerprint && !target))
    throw badInput('--org needs a URL, and --fingerprint a peer.');
  const registry = await connect(flags);
  const { peers } = registry;
  const listed = await collect(peers.list());
  const targets =
    target === undefined
      ? listed.filter((peer) => peer.we_trust || peer.quarantine).map((peer) => ({ org: peer.org }))
      : [
          isUrl
            ? { url: await partnerUrl(registry, target), org, fingerprint }
            : { org: target, fingerprint },
        ];

  const diagnoses = [];
  for (const asked of targets) {
    const diagnosis = await peers.diagnose(asked);
    const name = target ?? asked.org;
    const rows = diagnosis.checks.map(({ check, ok, detail }) => [
      ok ? 'ok' : 'FAILED',
      check,
      wordFor('cli', detail),
    ]);
    const peer = listed.find((known) => known.org === (asked.org?.toLowerCase() ?? diagnosis.anchor?.org));
    const notice = peer?.notice ?? null;
    const warning = peer && claimsWarning([peer]);
    const views = peer?.state === 'trusted' ? viewChecks(peer) : [];
    rows.push(...rowsOf(views));
    // The notice is shown unless one of the checks has already given it.
    if (notice && !diagnosis.checks.some(({ detail }) => detail.includes(notice)))
      rows.push(['notice', 'state', wordFor('cli', notice)]);
    if (warning) rows.push(['warning', 'claims', warning]);
    say(`${name}:`, ...align(rows).map((line) => `  ${line}`));
    diagnoses.push({
      target: name,
      ...diagnosis,
      ok: diagnosis.ok && views.every(({ ok }) => ok),
      notice,
      warnings: warning ? [warning] : [],
    });
  }
  // An older node has no such route.
  const witnessing = target === undefined && (await peers.witnessing().catch(ignoring('route_not_found')));
  const servers = witnessing ? serverChecks(witnessing) : [];
  if (servers.length > 0) say('This node:', ...align(rowsOf(servers)).map((line) => `  ${line}`));
  const ok = [...diagnoses, ...servers].every((check) => check.ok);
  show(
    { ok, diagnoses, ...(servers.length > 0 && { witness_servers: servers }) },
    targets.length > 0 ? [] : ['The node answers, and has no peers to check.'],
  );
  if (!ok) process.exitCode = EXIT.checkFailed;
}
