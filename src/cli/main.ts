#!/usr/bin/env node
import { tidyEnvironment } from './environment.js';
import { EXIT, reportFailure } from './exit.js';
import { useJson } from './output.js';
import { createProgram } from './program.js';

for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    // A closed pipe needs no message, but the exit code must show that the command may not have finished.
    if (error.code === 'EPIPE') process.exit(EXIT.closedPipe);
    if (stream === process.stdout) reportFailure(error);
    process.exit(EXIT.environment);
  });
}

tidyEnvironment();

// Known before parsing, so that a mistake in the arguments is reported as JSON too.
// What follows `--` is another program's.
useJson(process.argv.find((word) => word === '--json' || word === '--') === '--json');
try {
  const program = await createProgram(process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  reportFailure(error);
}
