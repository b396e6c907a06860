/** The trip to an issuer and back. What it needs meanwhile is in the tab's sessionStorage. */
import { type Attempt, begin, finish, type SignInOptions } from '../../client/sign-in/code-flow.js';
import type { Session } from '../../client/sign-in/session.js';
import { RegistryError } from '../../core/errors.js';
import { connect, NODE_URL } from './api.js';

const KEY = `agent-registry sign-in ${NODE_URL}`;
const HOME = `${NODE_URL}/console/`;
export const REDIRECT_URI = `${HOME}signed-in`;

/** The node is asked each time, since an issuer that was down when the page loaded may be back. */
export async function leaveFor(issuer: string | undefined, options?: SignInOptions): Promise<void> {
  if (!isSecureContext)
    throw new Error('Signing in with an issuer needs the console on https, or on loopback.');
  const offer = (await connect()('listSignIns')).issuers.find(({ id, people }) =>
    issuer === undefined ? people : id === issuer,
  );
  if (!offer)
    throw new Error(`This node does not offer sign-in with ${issuer ?? 'the issuer that has people'}.`);
  const { url, attempt } = await begin(offer, REDIRECT_URI, { ...options, nodeUrl: NODE_URL });
  sessionStorage.setItem(KEY, JSON.stringify({ attempt, page: location.href }));
  location.assign(url);
}

export function isBackFromIssuer(): boolean {
  return location.origin + location.pathname === REDIRECT_URI;
}

export async function finishSignIn(): Promise<Session> {
  const answer = new URLSearchParams(location.search);
  const kept: { attempt: Attempt; page: string } | null = JSON.parse(sessionStorage.getItem(KEY) ?? 'null');
  sessionStorage.removeItem(KEY);
  // First of all, so that the code leaves the address bar whatever follows.
  history.replaceState(null, '', kept?.page ?? HOME);
  if (!kept) throw new Error('That sign-in was not started in this tab, or is over. Sign in again.');
  return finish(kept.attempt, answer, fetchFromIssuer, Date.now);
}

/** A browser reports a refused origin as it does a dead server. A request that needs no CORS tells them apart. */
export const fetchFromIssuer: typeof fetch = async (url, init) => {
  try {
    // So that a revocation outlives a tab that is closed at once.
    return await fetch(url, { ...init, keepalive: true });
  } catch (error) {
    await fetch(url, { mode: 'no-cors', credentials: 'omit', signal: init?.signal }).catch(() =>
      Promise.reject(error),
    );
    throw new RegistryError(
      'issuer_unavailable',
      `This page may not read the issuer's answer (CORS). Add ${location.origin} to the client's web origins there. If sign-in has worked before, the issuer may be down behind its proxy.`,
    );
  }
};
