import { expect, test } from 'vitest';
import { findProgram, needs } from '../support/needs.js';
import { runPage } from './run-page.js';

test("the guide to the second day ends with the partner's grant back in force", async (context) => {
  const programs = [needs(context, 'jq', findProgram('jq'))];
  const { outputs } = await runPage('docs/second-day.md', { ports: [7421, 7422], programs });
  expect(outputs.at(-1)).toMatch(/The grant grt_\w+ gives it files:read/);
});
