/** Where a request goes at an upstream whose address has a path or a query, and what a caller may learn of that. */
import { unescape as decodeLeniently } from 'node:querystring';

export class UpstreamAddress {
  /** What goes before each caller's path. */
  readonly #prefix: string;
  readonly #query: string;
  readonly #ownNames: string[];
  /** The latest path that the upstream redirected for its final slash, so that each call is sent only once. */
  #moved: { from: string; to: string } | undefined;

  /** With `isPrefix`, callers' paths lie under the address's. Otherwise they are the upstream's own. */
  constructor(
    private readonly url: URL,
    private readonly isPrefix: boolean,
  ) {
    this.#prefix = isPrefix ? url.pathname.replace(/\/$/, '') : '';
    this.#query = url.search.slice(1);
    this.#ownNames = this.#query === '' ? [] : namesIn(this.#query);
  }

  /** The upstream's target for a caller's. */
  targetFor(target: string): string {
    if (this.#prefix === '' && this.#query === '' && !this.#moved) return target;
    const [given, query] = split(target);
    const path = this.#pathFor(given);
    const sent = path === this.#moved?.from ? this.#moved.to : path;
    if (this.#query === '') return sent + target.slice(given.length);
    // Ours come first, because some servers read only so many parameters.
    return `${sent}?${[this.#query, ...this.#withoutOwn(query)].join('&')}`;
  }

  /**
   * Whether `location` only adds or removes the final slash of `sent`. If so, `target` goes there from now on.
   * Under a prefix only the address itself is followed, since rules may tell a caller's `/a` from `/a/`.
   */
  learnRedirect(target: string, sent: string, location: string): boolean {
    const [[given], [path]] = [split(target), split(sent)];
    const to = path.endsWith('/') ? path.slice(0, -1) : `${path}/`;
    if ((this.isPrefix && given !== '/') || to === '' || partsOf(location)?.path !== to) return false;
    this.#moved = { from: this.#pathFor(given), to };
    return true;
  }

  /** A redirect often repeats the request's path and query, and the query may hold a key. */
  locationForCaller(location: string): string {
    const parts = partsOf(location);
    if (!parts) return location;
    const { origin, path, query, fragment } = parts;
    const isOwn = origin === '' || origin.endsWith(`//${this.url.host}`);
    const isUnder = isOwn && this.#prefix !== '' && `${path}/`.startsWith(`${this.#prefix}/`);
    // A path that began with two slashes would name a host.
    const shown = isUnder ? path.slice(this.#prefix.length).replace(/^[/\\]*/, '/') : path;
    const kept = isOwn ? this.#withoutOwn(query) : query.split('&').filter((one) => !this.#isOwnPair(one));
    const search = kept.join('&');
    return origin + shown + (search && `?${search}`) + fragment;
  }

  #pathFor(given: string): string {
    return this.isPrefix && given === '/' ? this.url.pathname : this.#prefix + given;
  }

  #isOwnPair(pair: string): boolean {
    return this.#query.split('&').some((own) => decodeLeniently(own) === decodeLeniently(pair));
  }

  #withoutOwn(query: string): string[] {
    const isOwn = (name: string): boolean =>
      this.#ownNames.some((own) => own.startsWith(name) || name.startsWith(own));
    return query === '' ? [] : query.split('&').filter((pair) => !namesIn(pair).some(isOwn));
  }
}

function split(target: string): [path: string, query: string] {
  const mark = target.indexOf('?');
  return mark < 0 ? [target, ''] : [target.slice(0, mark), target.slice(mark + 1)];
}

function partsOf(location: string): Record<'origin' | 'path' | 'query' | 'fragment', string> | undefined {
  const found = /^((?:https?:)?\/\/[^/?#]*)?([^?#]*)\??([^#]*)(.*)$/.exec(location);
  if (!found) return undefined;
  const [, origin = '', path = '', query = '', fragment = ''] = found;
  return { origin, path, query, fragment };
}

/**
 * Each name in a query, in each way that servers read it: in any case, after a `;`, with `a.b` as PHP's `a_b`,
 * and with `a[b]` or `a.b` as a part of `a`. Each part ends in a slash, so a whole begins the names of its parts.
 */
function namesIn(query: string): string[] {
  return query.split(/[&;]/).flatMap((pair) => {
    const name = decodeLeniently((pair.split('=', 1)[0] as string).replaceAll('+', ' '));
    const plain = name.normalize('NFKC').toUpperCase().replace(/\0.*/s, '').trim();
    return [plain.replace(/[. ]/g, '_'), plain.replace(/[. []/g, '_'), plain]
      .map((reading) => reading.split(/[.[\]]/).filter(Boolean))
      .filter((parts) => parts.length > 0)
      .map((parts) => `${parts.join('/')}/`);
  });
}
