/** RFC 7591, for clients that insist on it. It stores nothing: it tells a client which allowed app it is. */
import { z } from 'zod';
import { LIMITS } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';
import type { AppRecord } from '../../core/people/records.js';
import { isRedirect, matchesRedirect } from '../../core/people/redirects.js';
import type { AppServices } from './app-client.js';
import { APP_GRANTS } from './app-tokens.js';

const Registration = z.object({
  redirect_uris: z
    .array(z.string().max(LIMITS.textLength).refine(isRedirect))
    .min(1)
    .max(LIMITS.appRedirects),
  client_name: z.string().max(LIMITS.nameLength).optional().catch(undefined),
});

export async function registerApp({ registry }: AppServices, sent: unknown): Promise<object> {
  const { data } = Registration.safeParse(sent);
  if (!data)
    throw oauthError(
      'invalid_redirect_uri',
      `Give from 1 to ${LIMITS.appRedirects} redirect_uris, each with https://, a loopback address or the app's own scheme. An agent does not register: its client_id is its ID.`,
    );
  const { redirect_uris, client_name = '' } = data;
  const id =
    client_name
      .toLowerCase()
      .match(/[a-z\d]+/g)
      ?.join('-')
      .slice(0, 32) ?? 'NAME';
  const fitting = (await registry.apps.allowed()).filter((app) =>
    redirect_uris.every((asked) => app.redirect_uris.some((listed) => matchesRedirect(listed, asked))),
  );
  const ranked = fitting.map((app) => ({ app, rank: closeness(app, redirect_uris, id) }));
  const app = ranked.sort((a, b) => b.rank - a.rank)[0]?.app;
  if (!app)
    throw oauthError(
      'invalid_redirect_uri',
      `No app with these redirects is allowed here. An admin who trusts it can allow it: ${commandFor(id, redirect_uris)}`,
    );
  return {
    client_id: app.client_id,
    client_name: app.id,
    redirect_uris,
    token_endpoint_auth_method: 'none',
    grant_types: [...APP_GRANTS.keys()],
    response_types: ['code'],
  };
}

/**
 * Programs on her machine often share a redirect. An app with the name that the client gives comes first, then
 * one that lists the very text, then one that needs no `*`.
 */
function closeness({ id, redirect_uris }: AppRecord, asked: string[], askedId: string): number {
  const exact = redirect_uris.filter((listed) => !listed.endsWith('*'));
  const isListed = asked.every((uri) => exact.includes(uri));
  const isMatched = asked.every((uri) => exact.some((listed) => matchesRedirect(listed, uri)));
  return (id === askedId ? 4 : 0) + (isListed ? 2 : 0) + (isMatched ? 1 : 0);
}

/** An admin will paste this into a shell, so it never holds a stranger's text that could leave its quotes. */
function commandFor(id: string, redirects: string[]): string {
  const flags = redirects.map(
    (uri) => `--redirect-uri ${/^[\w:/.?=&%~+@,[\]-]+$/.test(uri) ? `'${uri}'` : 'URI'}`,
  );
  return `agent-registry app add ${id} ${flags.join(' ')}`;
}
