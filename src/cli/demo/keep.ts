import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { PrivateKey } from '../../client/index.js';
import { say, show } from '../output.js';
import { MESSAGE, PLANNER, SECOND_AUDITOR } from './hiring.js';
import type { Network } from './network.js';

/** Never resolves: the network ends with this process, on a signal. */
export function keepRunning(network: Network, plannerKey: PrivateKey): Promise<never> {
  say('', 'The network is running. Open a console, and sign in with the token in the file below it.');
  for (const { org, url, data } of network.nodes) {
    const [link, path] = [`${url}/console/`, join(data, 'admin-token')];
    show({ org, console: link, admin_token_path: path }, ['', `  ${org}  ${link}`, `    ${path}`]);
  }
  const keyPath = join(network.folder, 'planner.pem');
  writeFileSync(keyPath, plannerKey.toPem(), { mode: 0o600 });
  const asker = `--as ${PLANNER} --key '${keyPath}' --url ${network.node('acme.example').url}`;
  say(
    '',
    'Hire the second auditor yourself:',
    `  npx agent-registry ask ${SECOND_AUDITOR}@globex.example '${MESSAGE}' ${asker}`,
    '',
    'Revoke deploy-bot at Globex, and watch it change at Acme. Ctrl-C stops the nodes and removes their data.',
  );
  return new Promise(() => {});
}
