/** Real Chromium on the built console. A test fails on any console error, or any request that leaves its node. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import axe from 'axe-core';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, expect, onTestFinished, type TestContext } from 'vitest';
import { systemClock } from '../../src/client/system-clock.js';
import { findProgram, needs } from '../support/needs.js';
import { startNode } from '../support/nodes.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** A name for loopback that Chromium does not count as a secure context. */
export const PLAIN_HOST = 'console.test';
const RESOLVING = `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`;

let launched: Promise<Browser> | undefined;
afterAll(async () => (await launched)?.close());

export function sharedBrowser(context: TestContext): Promise<Browser> {
  const executablePath = needs(
    context,
    'chromium',
    process.env.AGENT_REGISTRY_TEST_CHROMIUM ?? findProgram('chromium'),
  );
  launched ??= chromium.launch({ executablePath, args: [...QUIET, RESOLVING] });
  return launched;
}

/** The browser's clock runs by itself, so the node's must too. */
export function startLiveNode(org: string, options = {}) {
  return startNode(org, { clock: { ...systemClock, advance: () => {} }, ...options });
}

/** `expected` matches the errors that the test provokes. `issuer` is the one other origin that the page may call. */
export async function openConsole(
  context: TestContext,
  { url, token, issuer = url },
  path = '',
  expected?: RegExp,
) {
  // Further tabs of this profile are watched too.
  const profile = await (await sharedBrowser(context)).newContext({ viewport: { width: 1280, height: 800 } });
  profile.setDefaultTimeout(30_000);
  const faults: string[] = [];
  profile.on('console', (message) => {
    if (message.type() === 'error') faults.push(`${message.text()} at ${message.location().url}`);
  });
  profile.on('weberror', (fault) => faults.push(String(fault.error())));
  profile.on('request', (request) => {
    const isKnown = [url, issuer].some((base) => request.url().startsWith(`${base}/`));
    if (!isKnown || request.url().includes(token)) faults.push('a stray request');
  });
  await profile.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) =>
      console.error(`violates ${event.violatedDirective}`),
    ),
  );
  onTestFinished(async () => {
    await profile.close();
    expect(faults.filter((fault) => !expected?.test(fault))).toEqual([]);
  });
  const page = await profile.newPage();
  await page.goto(`${url}/console/${path}`);
  if (token) await signIn(page, token);
  return page;
}

export async function signIn(page: Page, token: string) {
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');
  await page.getByRole('navigation').waitFor();
}

export async function press(page: Page, name: string) {
  await page.getByRole('button', { name, exact: true }).click();
  if (name.endsWith('…')) await page.getByRole('dialog').waitFor();
}

export const follow = (page: Page, name: string) =>
  page.getByRole('link', { name, exact: true }).first().click();

export function sees(page: Page, text: string | RegExp) {
  return expect.poll(() => page.locator('body').innerText(), { interval: 50 }).toMatch(text);
}

const FOLDER = process.env.AGENT_REGISTRY_TEST_SCREENSHOTS;

const LOOKS = [
  { name: 'light', colorScheme: 'light', width: 1280 },
  { name: 'phone', colorScheme: 'dark', width: 375 },
  // The other two add nothing for axe, so they are only for the eye.
  ...(FOLDER
    ? [
        { name: 'dark', colorScheme: 'dark', width: 1280 },
        { name: 'phone-light', colorScheme: 'light', width: 375 },
      ]
    : []),
];

/** In light on a desk and in dark on a phone: nothing serious from axe-core, and no sideways scrolling. */
export async function inspect(page: Page, name: string) {
  await expect.poll(() => page.getByText('Loading…').count()).toBe(0);
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(axe.source);
  if (FOLDER) mkdirSync(FOLDER, { recursive: true });
  for (const { name: look, colorScheme, width } of LOOKS.toReversed()) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    await page.evaluate(() => scrollTo(0, 0));
    if (FOLDER) await page.screenshot({ path: join(FOLDER, `${name}-${look}.png`), fullPage: true });
    const { violations } = await page.evaluate(() =>
      window.axe.run({ preload: false, resultTypes: ['violations'] }),
    );
    const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical');
    expect
      .soft(
        serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
        `${name}, ${look}`,
      )
      .toEqual([]);
    expect
      .soft(await page.evaluate(() => document.documentElement.scrollWidth), `${name}, ${look}`)
      .toBeLessThanOrEqual(width);
  }
}

export async function downloaded(page: Page, button: string) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, button)]);
  return Buffer.concat(await (await download.createReadStream()).toArray()).toString();
}
