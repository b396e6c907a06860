import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { anchorOf, peerAddCommand } from '../peers/pairing.js';

export function addCommand(program: Command): void {
  define(program, 'anchor', "Print this node's name, address and fingerprint, for a partner", [
    'anchor',
  ]).action(run(showAnchor));
}

async function showAnchor(flags: Globals): Promise<void> {
  const anchor = await anchorOf(await connect(flags));
  show(anchor, [
    ...fields({ Organisation: anchor.org, URL: anchor.url, Fingerprint: anchor.fingerprint }),
    '',
    'A partner trusts this node with:',
    peerAddCommand(anchor),
  ]);
}
