/** Which replies a web page on another origin may read. */
import type { Request } from 'express';
import { isForOthers, readAuthorization } from '../core/access/authorization.js';
import type { RouteTerms } from '../core/api/operations.js';

export function allowsPages(publicity: RouteTerms['publicity']): boolean {
  return publicity !== undefined && publicity !== 'fixed';
}

/**
 * Whether any page may read the reply. The caller is then a stranger even where reads are open, since a page
 * borrows its visitor's place in the network. It rests on the request alone, so it tells nothing of an agent.
 */
export function isForAnyPage(publicity: RouteTerms['publicity'], { headers }: Request): boolean {
  if (publicity !== 'agents') return allowsPages(publicity);
  return headers.origin !== undefined && isForOthers(readAuthorization(headers.authorization));
}
