import type { Command } from 'commander';
import { readSecret } from '../../client/environment.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { badInput } from '../exit.js';
import { fields } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'init', "Create a new node's keys and admin token, for replicas to share", [
    'init --data ./keys',
  ]).action(run(init));
}

async function init(flags: Globals): Promise<void> {
  const folder = await folderOf(flags);
  if (folder.holdsNode) throw badInput(`${folder.path} already belongs to a node.`);
  const adminToken = readSecret('AGENT_REGISTRY_ADMIN_TOKEN');
  const fingerprint = fingerprintOf(folder.keys.firstKeys().root.publicKey);
  if (adminToken === undefined) folder.ensureAdminToken();
  show({ data: folder.path, fingerprint }, [
    `The keys are in ${folder.path}.`,
    ...fields({ Fingerprint: fingerprint }),
  ]);
}
