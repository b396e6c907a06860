/** npm's `prepare` step: builds the package after `npm ci`, before `npm pack`, and for an install from git. */
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';

// `npx agent-registry` in a checkout links the checkout into npx's cache, and that runs this step too.
const isNpx = process.env.npm_command === 'exec';
const isPacking = ['pack', 'publish'].includes(process.env.npm_command);

if (!isNpx || !existsSync('dist/cli/main.js')) {
  // tsc leaves the output of a moved or deleted file behind, and it would be packed.
  if (isPacking) rmSync('dist', { recursive: true, force: true });
  // To stderr, since `npm pack` prints the tarball's name on stdout.
  const { status } = spawnSync('npm run build', { shell: true, stdio: ['ignore', 2, 2] });
  process.exitCode = status ?? 1;
}
