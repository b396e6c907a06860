import { expect, test } from 'vitest';
import { findProgram, needs } from '../support/needs.js';
import { pythonWithMcp, runPage } from './run-page.js';

test('the commands of docs/guard-mcp.md print what the page says', async (context) => {
  const jq = needs(context, 'jq', findProgram('jq'));
  const { outputs } = await runPage('docs/guard-mcp.md', {
    ports: [3000, 7421, 7422, 8080],
    programs: [jq, pythonWithMcp(context)],
  });
  expect(outputs.at(-1)).toBe('Refused: planner@globex.example is revoked.\n');
});
