import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { table } from '../layout.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  const service = define(program, 'service', 'Show the services that guards have announced', [
    'service list',
  ]);
  define(service, 'list', 'List the services, and whether their guards are alive', ['service list']).action(
    run(list),
  );
}

async function list(flags: Globals): Promise<void> {
  const services = await (await connect(flags)).services();
  show(
    { services },
    table(services, 'No guard has announced a service. One does so if it has a guard token.', {
      name: ({ name }) => name,
      url: ({ url }) => url,
      protocol: ({ protocol }) => protocol,
      capabilities: ({ capabilities }) => capabilities.join(', '),
      guards: ({ guards, last_seen }) => (guards > 0 ? `${guards} alive` : `none since ${last_seen}`),
      'last used': ({ last_used_at }) => last_used_at ?? 'no record',
    }),
  );
}
