/** What the operator signed in with. It lasts as long as the tab, and is never in a URL or in localStorage. */
import { renew, revoke, Session } from '../../client/sign-in/session.js';
import { NODE_URL, type TokenSource } from './api.js';
import { fetchFromIssuer } from './issuer-sign-in.js';

export interface OperatorCredential {
  bearer: TokenSource;
  /** Keeps it for when the page is loaded again. */
  remember(): void;
  /** Forgets it at once, and then revokes what the issuer lets us. */
  end(): Promise<void>;
}

// Two nodes can share an origin, under different prefixes.
const TOKEN_KEY = `agent-registry token ${NODE_URL}`;
const SESSION_KEY = `agent-registry session ${NODE_URL}`;

function keepOnly(key?: string, value = ''): void {
  for (const other of [TOKEN_KEY, SESSION_KEY]) sessionStorage.removeItem(other);
  if (key) sessionStorage.setItem(key, value);
}

/** An empty string stands for reading without a token. */
export function tokenCredential(given: string): OperatorCredential {
  const token = given.trim();
  return {
    bearer: async () => token || undefined,
    remember: () => keepOnly(TOKEN_KEY, token),
    end: async () => keepOnly(),
  };
}

export function sessionCredential(first: Session): OperatorCredential {
  let session = first;
  let ended = false;
  // One at a time: an issuer may end a session whose refresh token is used twice.
  let renewal: Promise<void> | undefined;
  const remember = (): void => keepOnly(SESSION_KEY, JSON.stringify(session));
  const renewIfDue = async (): Promise<void> => {
    const before = session;
    session = await renew(before, fetchFromIssuer, Date.now);
    if (session !== before && !ended) remember();
  };
  return {
    remember,
    async bearer() {
      if (ended) throw new Error('You have signed out.');
      renewal ??= renewIfDue().finally(() => {
        renewal = undefined;
      });
      await renewal;
      return session.bearer;
    },
    async end() {
      if (ended) return;
      ended = true;
      keepOnly();
      await renewal?.catch(() => {});
      await revoke(session, fetchFromIssuer);
    },
  };
}

export function rememberedCredential(): OperatorCredential | undefined {
  const session = Session.safeParse(JSON.parse(sessionStorage.getItem(SESSION_KEY) ?? 'null'));
  if (session.success) return sessionCredential(session.data);
  const token = sessionStorage.getItem(TOKEN_KEY);
  return token === null ? undefined : tokenCredential(token);
}
