import { expect, test } from 'vitest';
import { findProgram, needs } from '../support/needs.js';
import { offlineNpx, pythonWithMcp, runPage } from './run-page.js';

test('the guide to an incident leads to evidence that Globex still stands by', async (context) => {
  const programs = [needs(context, 'jq', findProgram('jq')), offlineNpx(), pythonWithMcp(context)];
  const { outputs } = await runPage('docs/incident.md', { ports: [7421, 7422, 8080], programs });
  expect(outputs.at(-1)).toMatch(/globex\.example, asked now:.*Still served unchanged: 3 records/s);
});
