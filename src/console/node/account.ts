/** Who is signed in, in every tab of this browser. What she may do is in `operator.ts`. */
import { isDue, renew, revoke, type Session } from '../../client/sign-in/session.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import { HOUR } from '../../core/limits.js';
import { BOUNDS } from '../limits.js';
import type { TokenSource } from './api.js';
import { fetchFromIssuer } from './issuer-sign-in.js';
import { noteEnded, type SignInSecret, VAULT_NAME, Vault } from './vault.js';

/** What a tab tells the others. `cause` is why a sign-in ended, unless she signed out herself. */
export interface AccountNews {
  ended?: { id: string; cause?: string };
}

const otherTabs = new BroadcastChannel(VAULT_NAME);
const listeners = new Set<(news: AccountNews) => void>();

function tellThisTab(news: AccountNews = {}): void {
  if (news.ended) noteEnded(news.ended.id);
  for (const listener of listeners) listener(news);
}

otherTabs.onmessage = ({ data }: MessageEvent<AccountNews>) => tellThisTab(data);
// A tab that was frozen, or kept for the back button, may have missed the news.
addEventListener('pageshow', () => tellThisTab());
for (const event of ['resume', 'visibilitychange']) document.addEventListener(event, () => tellThisTab());

/** Calls `listener` whenever the sign-in may have begun or ended. */
export function watchAccount(listener: (news: AccountNews) => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export class Account {
  readonly #vault: Vault;
  readonly #ending = new AbortController();
  #renewal: Promise<Session> | undefined;
  #outage: { error: unknown; at: number } | undefined;

  private constructor(vault: Vault) {
    this.#vault = vault;
    const stop = watchAccount(() => {
      if (vault.isCurrent) return;
      stop();
      this.#ending.abort(new Error('You have signed out.'));
    });
  }

  static current(): Account | undefined {
    const vault = Vault.current();
    return vault && new Account(vault);
  }

  static async start(secret: SignInSecret): Promise<Account> {
    const account = new Account(await Vault.create(secret));
    otherTabs.postMessage({});
    return account;
  }

  /** Tells one sign-in from the next. It is no secret. */
  get id(): string {
    return this.#vault.id;
  }

  /** Stops the requests that are under way. */
  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  readonly bearer: TokenSource = async (refused) => {
    let secret = await this.#read();
    if ('issuer' in secret && isDue(secret, Date.now(), refused)) {
      const renewal = this.#renewOnce(refused);
      // A token that still serves does not wait for an issuer that may be slow.
      if (Date.now() < secret.expires_at && secret.bearer !== refused) renewal.catch(() => {});
      else secret = await renewal;
    }
    this.#requireCurrent();
    return 'issuer' in secret ? secret.bearer : secret.token || undefined;
  };

  /** Ends it in every tab at once, and then revokes what the issuer lets us. */
  async end(cause?: string): Promise<void> {
    const vault = this.#vault;
    if (!vault.isCurrent) return tellThisTab();
    vault.close();
    const news = { ended: { id: vault.id, cause } };
    otherTabs.postMessage(news);
    tellThisTab(news);
    await this.#discard((await vault.read())?.secret);
  }

  /** Ends it because it no longer works. A failure to revoke would only hide that cause. */
  endBecause(error: unknown): void {
    this.end(messageOf(error)).catch(() => {});
  }

  async #discard(secret: SignInSecret | undefined): Promise<void> {
    await Promise.all([this.#vault.erase(), secret && 'issuer' in secret && revoke(secret, fetchFromIssuer)]);
  }

  #requireCurrent(): void {
    if (!this.#vault.isCurrent) tellThisTab();
    this.ended.throwIfAborted();
  }

  async #read(): Promise<SignInSecret> {
    const kept = await this.#vault.read();
    this.#requireCurrent();
    const idleMs = Date.now() - (kept?.usedAt ?? 0);
    if (!kept || idleMs >= BOUNDS.idleMs) {
      const cause = kept
        ? `You were signed out after ${BOUNDS.idleMs / HOUR} hours away from the console.`
        : 'This browser no longer has your sign-in.';
      const error = new RegistryError('invalid_token', cause);
      this.endBecause(error);
      throw error;
    }
    if (Math.abs(idleMs) >= BOUNDS.idleStepMs) await this.#vault.touch();
    return kept.secret;
  }

  /** This tab's requests share one renewal, and leave an issuer that has just failed alone. */
  async #renewOnce(refused?: string): Promise<Session> {
    // A renewal that began before the refusal may keep the refused token.
    if (refused) await this.#renewal?.catch(() => {});
    if (this.#outage && performance.now() - this.#outage.at < BOUNDS.reconnectMs) throw this.#outage.error;
    this.#renewal ??= inTurn(() => this.#renew(refused))
      .catch((error) => {
        if (hasCode(error, 'invalid_token')) this.endBecause(error);
        else this.#outage = { error, at: performance.now() };
        throw error;
      })
      .finally(() => {
        this.#renewal = undefined;
      });
    return this.#renewal;
  }

  async #renew(refused?: string): Promise<Session> {
    // The tab before this one in the queue may have renewed it.
    const before = (await this.#read()) as Session;
    const after = await renew(before, fetchFromIssuer, Date.now, refused);
    if (after === before) return after;
    await this.#vault.write(after);
    // Whoever signed out meanwhile could revoke only the old refresh token.
    if (!this.#vault.isCurrent) await this.#discard(after);
    return after;
  }
}

/**
 * One tab at a time, since an issuer may end a session whose refresh token is used twice. Web Locks need a
 * secure context. So does signing in with an issuer, and a pasted token is never renewed.
 */
async function inTurn<T>(work: () => Promise<T>): Promise<T> {
  const signal = AbortSignal.timeout(BOUNDS.renewalTurnMs);
  try {
    return await navigator.locks.request(VAULT_NAME, { signal }, work);
  } catch (error) {
    if (error !== signal.reason) throw error;
    throw new RegistryError('issuer_unavailable', 'Another tab is still renewing your sign-in.');
  }
}
