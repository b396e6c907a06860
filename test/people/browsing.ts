/** A person at her browser, while a program signs her in. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { press, sharedBrowser } from '../console/browser.js';
import { tempFolder } from '../support/nodes.js';

/** `identify` does whatever the issuer's own page asks. */
export async function startBrowsing(context: TestContext, identify: (page: Page) => Promise<void>) {
  const profile = await (await sharedBrowser(context)).newContext();
  profile.setDefaultTimeout(90_000);
  onTestFinished(() => profile.close());
  const page = await profile.newPage();

  const folder = tempFolder();
  const [program, addresses] = [join(folder, 'browser'), join(folder, 'addresses')];
  writeFileSync(addresses, '');
  writeFileSync(program, `#!/bin/sh\nprintf '%s\\n' "$1" >> '${addresses}'\n`, { mode: 0o755 });
  let visited = 0;
  /** The addresses that programs have opened, and at which she has not looked yet. */
  const waiting = () => readFileSync(addresses, 'utf8').split('\n').slice(visited, -1);

  async function visitNext() {
    await expect.poll(waiting, { timeout: 120_000, interval: 50 }).not.toEqual([]);
    const [address] = waiting();
    visited++;
    await page.clock.setSystemTime(Date.now());
    await page.goto(address);
  }

  /** Goes as far as the consent page's last word, by way of the issuer if it sends her there. */
  async function reachQuestion() {
    await visitNext();
    const title = page.getByRole('heading', { level: 1 });
    if ((await title.innerText()).startsWith('Sign in to')) {
      await page.getByRole('button', { name: /^Sign in with/ }).click();
      await identify(page);
      await page.waitForURL(/\/console\/authorize/);
      await title.waitFor();
    }
    return page.locator('body').innerText();
  }

  /** Gives what she was shown. */
  async function answer(button: 'Allow' | 'Deny') {
    const shown = await reachQuestion();
    expect(shown).toContain('act for you?');
    await press(page, button);
    await page.waitForURL((url) => !url.pathname.startsWith('/console/'));
    return shown;
  }

  return {
    page,
    /** With these, a program opens addresses in this browser, and looks for no desktop. */
    env: { BROWSER: program, XDG_CURRENT_DESKTOP: 'X-Generic' },
    open: (address: URL) => writeFileSync(addresses, `${address}\n`, { flag: 'a' }),
    waiting,
    visitNext,
    reachQuestion,
    answer,
  };
}

export type Browsing = Awaited<ReturnType<typeof startBrowsing>>;

/** Gives a function that moves the time of all that runs in this process: node, guard, issuer and clients. */
export function movableTime() {
  const real = Date.now;
  let ahead = 0;
  Date.now = () => real() + ahead;
  onTestFinished(() => {
    Date.now = real;
  });
  return (ms: number) => {
    ahead += ms;
  };
}
