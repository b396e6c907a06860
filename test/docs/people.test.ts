import { expect, test } from 'vitest';
import { press } from '../console/browser.js';
import { startBrowsing } from '../people/browsing.js';
import { findProgram, needs } from '../support/needs.js';
import { startProvider } from '../support/sign-in-provider.js';
import { offlineNpx, pythonWithMcp, runPage } from './run-page.js';

test('the commands of docs/people.md print what the page says', { timeout: 360_000 }, async (context) => {
  const programs = [needs(context, 'jq', findProgram('jq')), pythonWithMcp(context), offlineNpx()];
  // The provider lets its client come back to any loopback port.
  const { entry } = await startProvider('http://127.0.0.1');
  const browsing = await startBrowsing(context, (page) => press(page, 'analyst'));
  const env = { ISSUER: entry.url, AUDIENCE: entry.audience, CLIENT_ID: entry.client_id, ...browsing.env };
  const herPart = async () => {
    const shown = await browsing.answer('Allow');
    await browsing.visitNext();
    await press(browsing.page, 'analyst');
    return shown;
  };
  const [, shown] = await Promise.all([
    runPage('docs/people.md', { ports: [7420, 8080], programs, env }),
    herPart(),
  ]);
  expect(shown).toMatch(/Let editor act for you.*analyst@acme.example.*files:read_text_file/s);
});
