/** `connect` for a person: it is an app, which signs her in through her browser and keeps her token fresh. */
import { unreachableService } from '../../client/failed-call.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { untilAborted } from '../../core/time/clock.js';
import type { PatientInit } from '../../network/fetch.js';
import { openBrowser } from '../login/browser.js';
import { listenForRedirect } from '../login/redirect.js';
import { showAside } from '../output.js';
import { beginAppSignIn, findClientId, refreshAppTokens } from './app-tokens.js';
import { discoverServer } from './discovery.js';
import { resourceAt, type ServiceSession, ServiceSessionFile } from './service-session.js';

export interface PersonSettings {
  app?: string;
  issuer?: string;
  browser: boolean;
  port?: number;
}

const SIGNED_OUT = new RegistryError('invalid_token', 'You are not signed in. The next request asks you to.');

export class PersonAtService {
  readonly #resource: string;
  readonly #file: ServiceSessionFile;
  readonly #closing = new AbortController();
  #renewing: Promise<ServiceSession | undefined> | undefined;
  #signingIn: Promise<ServiceSession> | undefined;
  /** A client that tries again at once must not open one tab after another. */
  #failed: { error: unknown; until: number } | undefined;

  constructor(
    url: URL,
    private readonly settings: PersonSettings,
    private readonly send: typeof fetch,
  ) {
    this.#resource = resourceAt(url);
    this.#file = ServiceSessionFile.of(this.#resource, settings.app);
  }

  /** After a 401, which shows that the request had no effect, it tries once more with a new token. */
  async fetch(url: URL, init: PatientInit): Promise<Response> {
    // One origin may hold several services, so a redirect within it gets no token either.
    if (resourceAt(url).replace(/\/$/, '') !== this.#resource.replace(/\/$/, ''))
      throw new RegistryError(
        'invalid_request',
        `The server redirects to ${resourceAt(url)}. Connect to that address.`,
      );
    const sendWith = (token: string): Promise<Response> => {
      const headers = new Headers(init.headers);
      headers.set('authorization', `Bearer ${token}`);
      return this.send(url, { ...init, headers }).catch((cause) => {
        throw init.signal?.aborted ? cause : unreachableService(url, cause);
      });
    };
    // Only a message of the client's opens the browser: not the server's own stream, nor the end of a session.
    const tokenAfter = (refused?: string): Promise<string> =>
      untilAborted(init.signal ?? this.#closing.signal, this.token(init.method === 'POST', refused));
    const token = await tokenAfter();
    const response = await sendWith(token);
    if (response.status !== 401) return response;
    await response.body?.cancel();
    return sendWith(await tokenAfter(token));
  }

  /** The file is read each time, so that another process's renewal or a `logout` holds here too. */
  async token(maySignIn: boolean, refused?: string): Promise<string> {
    let session = this.#read();
    if (session && !serves(session, refused)) {
      this.#renewing ??= this.#locked(() => this.#renew(refused)).finally(() => {
        this.#renewing = undefined;
      });
      session = await this.#renewing;
    }
    if (session) return session.access_token;
    if (!maySignIn) throw SIGNED_OUT;
    if (this.#failed && performance.now() < this.#failed.until) throw this.#failed.error;
    // Another process may have signed her in while this one waited for the lock.
    this.#signingIn ??= this.#locked(async () => this.#read() ?? this.#signIn()).finally(() => {
      this.#signingIn = undefined;
    });
    return (await this.#signingIn).access_token;
  }

  /** Gives up a sign-in that is under way. */
  close(): void {
    this.#closing.abort();
  }

  #read(): ServiceSession | undefined {
    const session = this.#file.read();
    const { issuer } = this.settings;
    return issuer === undefined || session?.server.issuer.replace(/\/$/, '') === issuer ? session : undefined;
  }

  /** The holder may be waiting for her to sign in. */
  #locked<T>(work: () => Promise<T>): Promise<T> {
    return this.#file.locked(work, {
      waitMs: LIMITS.loginWaitMs + LIMITS.sessionLockMs,
      signal: this.#closing.signal,
    });
  }

  async #renew(refused: string | undefined): Promise<ServiceSession | undefined> {
    const session = this.#read();
    if (!session || serves(session, refused)) return session;
    const renewed = await refreshAppTokens(session, this.send).catch((error) => {
      // While the node is away, the token serves for the rest of its life.
      const stillServes = Date.now() < session.expires_at && session.access_token !== refused;
      if (hasCode(error, 'unreachable') && stillServes) return { ...session, renew_at: session.expires_at };
      throw error;
    });
    if (renewed) this.#file.write(renewed);
    else this.#file.remove();
    return renewed;
  }

  async #signIn(): Promise<ServiceSession> {
    const { app, issuer, browser, port = 0 } = this.settings;
    const resource = this.#resource;
    const server = await discoverServer(resource, issuer, this.send);
    const client_id = app ?? (await findClientId(server, this.send));
    const redirect = await listenForRedirect(port, 'connect');
    try {
      const { url, state, finish } = await beginAppSignIn(
        { resource, server, client_id },
        redirect.uri,
        this.send,
      );
      this.#closing.signal.throwIfAborted();
      const received = redirect.receive(state, LIMITS.loginWaitMs, async (answer) => {
        const session = await finish(answer);
        this.#file.write(session);
        return session;
      });
      showAside({ sign_in_url: url }, [`To use ${resource}, sign in at:`, `  ${url}`]);
      if (browser) openBrowser(url);
      return await untilAborted(this.#closing.signal, received);
    } catch (error) {
      this.#failed = { error, until: performance.now() + LIMITS.connectSignInPauseMs };
      throw error;
    } finally {
      redirect.close();
    }
  }
}

function serves({ access_token, renew_at }: ServiceSession, refused: string | undefined): boolean {
  return access_token !== refused && Date.now() < renew_at;
}
