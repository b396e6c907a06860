#!/usr/bin/env node
import { EXIT, reportFailure } from './exit.js';
import { useJson } from './output.js';
import { createProgram } from './program.js';

for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    // A closed pipe is no news, but it is no success either: the command may not have finished.
    if (error.code === 'EPIPE') process.exit(EXIT.closedPipe);
    if (stream === process.stdout) reportFailure(error);
    process.exit(EXIT.environment);
  });
}

// Compose files and unit files often pass a variable that is empty to mean that it is unset.
for (const [name, value] of Object.entries(process.env)) {
  if (name.startsWith('AGENT_REGISTRY_') && value === '') delete process.env[name];
}

// Known before parsing, so that a mistake in the arguments is reported as JSON too.
useJson(process.argv.includes('--json'));
try {
  const program = await createProgram(process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  reportFailure(error);
}
