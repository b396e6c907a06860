import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PYTHON } from '../guard/mcp/scene.js';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { runPage } from './run-page.js';

test('the commands of docs/guard-mcp.md print what the page says', async (context) => {
  const jq = needs(context, 'jq', findProgram('jq'));
  const real = needs(context, 'Python with the mcp package, in .venv/agents', PYTHON);
  // Through a link, Python would not find its virtual environment.
  const python = join(tempFolder(), 'python');
  writeFileSync(python, `#!/bin/sh\nexec '${real}' "$@"\n`, { mode: 0o755 });
  const { outputs } = await runPage('docs/guard-mcp.md', {
    ports: [3000, 7421, 7422, 8080],
    programs: [jq, python],
  });
  expect(outputs.at(-1)).toBe('Refused: planner@globex.example is revoked.\n');
});
