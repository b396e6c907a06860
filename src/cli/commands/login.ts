import type { Command } from 'commander';
import { httpChannel } from '../../client/http-channel.js';
import { RegistryClient } from '../../client/index.js';
import { begin, finish } from '../../client/sign-in/code-flow.js';
import type { SignInOffer } from '../../client/sign-in/issuer.js';
import { revoke } from '../../client/sign-in/session.js';
import type { Reply } from '../../core/api/operations.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { isLoopback } from '../../core/names/names.js';
import { define, type Globals, parsed, run, whole } from '../command.js';
import { findNode } from '../connection.js';
import { badInput } from '../exit.js';
import { openBrowser } from '../login/browser.js';
import { identityLines } from '../login/identity.js';
import { fetchForSignIn } from '../login/logged-in.js';
import { listenForRedirect } from '../login/redirect.js';
import { SessionFile } from '../login/session-file.js';
import { note, show, showAside } from '../output.js';
import { readTrusted } from '../pem-files.js';

interface LoginFlags extends Globals {
  issuer?: string;
  anotherAccount?: boolean;
  browser: boolean;
  port?: number;
  wait?: number;
}

export function addCommand(program: Command): void {
  const seconds = LIMITS.loginWaitMs / SECOND;
  define(program, 'login', "Sign in with your organisation's issuer, for later commands", [
    'login --url https://registry.acme.example',
    'login --issuer staff --no-browser --port 8400',
  ])
    .option('--issuer <id>', 'which issuer, if the node has several')
    .option('--another-account', 'have the issuer ask who you are, even if it knows your browser')
    .option('--no-browser', 'only print the address to open')
    .addOption(parsed('--port <port>', 'the loopback port to come back to; any by default', whole(1, 65535)))
    .addOption(parsed('--wait <seconds>', `how long to wait; ${seconds} by default`, whole(1, seconds)))
    .action(run(login));
}

async function login(flags: LoginFlags): Promise<void> {
  const found = await findNode(flags, true);
  const node = { url: found.url, fetch: found.fetch };
  if (node.url.startsWith('http:') && !isLoopback(new URL(node.url).hostname))
    throw badInput(`${node.url} is plain HTTP, so your token would travel unencrypted. Give an https --url.`);
  const { issuers } = (await httpChannel(node)({ operation: 'listSignIns' })) as Reply<'listSignIns'>;
  const offer = choose(issuers, flags.issuer);
  const send = fetchForSignIn(node, await readTrusted(flags.caFile));
  const file = new SessionFile(node.url);
  // A folder that cannot be written is found out before the person has typed a password.
  await file.locked(() => {});

  const redirect = await listenForRedirect(flags.port ?? 0);
  try {
    const { url, attempt } = await begin(offer, redirect.uri, {
      nodeUrl: node.url,
      anotherAccount: flags.anotherAccount,
    });
    const waitMs = flags.wait ? flags.wait * SECOND : LIMITS.loginWaitMs;
    const received = redirect.receive(attempt.state, waitMs, async (answer) => {
      const session = await finish(attempt, answer, send, Date.now);
      try {
        const caller = await new RegistryClient({ ...node, token: session.bearer }).whoami();
        await file.locked(() => file.write(session));
        return caller;
      } catch (error) {
        await revoke(session, send).catch(() => {});
        throw error;
      }
    });
    showAside({ sign_in_url: url }, [
      `${node.url} asks for a token from ${offer.url}, for the audience ${quote(offer.audience)}. Sign in at:`,
      `  ${url}`,
    ]);
    if (flags.browser) openBrowser(url);
    const caller = await received;
    show(caller, [`Logged in to ${node.url}.`, ...identityLines(caller)]);
  } finally {
    redirect.close();
  }
  if (flags.token !== undefined) note('warning: a token is set, and commands use it before this login.');
}

function choose(offers: SignInOffer[], id: string | undefined): SignInOffer {
  if (offers.length === 0)
    throw new RegistryError(
      'not_found',
      'This node has no issuer for people. An admin adds one with `issuer add` and a client ID.',
    );
  const [only, other] = offers.filter((offer) => id === undefined || offer.id === id);
  if (only && !other) return only;
  const fault = id === undefined ? 'This node has several issuers' : `Nobody signs in with ${quote(id)} here`;
  throw badInput(`${fault}. Give --issuer with one of: ${offers.map((offer) => offer.id).join(', ')}.`);
}
