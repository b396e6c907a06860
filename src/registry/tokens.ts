import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Bearer } from '../core/agent/actors.js';
import { type Actor, isValidAt } from '../core/agent/actors.js';
import { invalidToken } from '../core/agent/jwt.js';
import type { Body, Reply } from '../core/api/operations.js';
import type { Paging } from '../core/api/paging.js';
import type * as replies from '../core/api/replies.js';
import { digest } from '../core/encoding/bytes.js';
import { quote, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { LogAction } from '../core/log/actions.js';
import { type Change, changeOf } from '../core/log/entry.js';
import { BUILT_IN_ADMINS, type TokenRecord } from '../core/records.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from './context.js';

/** It lets secret scanners recognise a leaked token. */
const PREFIX = 'areg_';

const ENVIRONMENT: Bearer = { kind: 'token', role: 'admin', name: 'environment' };

export function newSecret(): string {
  return PREFIX + randomBytes(32).toString('base64url');
}

/** Named bearer tokens. Only their hashes are kept, so comparing them leaks nothing by its timing. */
export class Tokens {
  readonly #environmentHash: string | undefined;
  /** A hash names one token for ever, so this never goes out of date. */
  readonly #names = new LRUCache<string, string>({
    maxSize: LIMITS.rateLimitedCallers,
    sizeCalculation: () => 1,
  });

  /** `environmentToken` may be guessable, so not even its hash is stored. */
  constructor(
    private readonly context: Context,
    environmentToken: string | undefined,
  ) {
    this.#environmentHash = environmentToken && digest(environmentToken);
  }

  async identify(secret: string, hash: string = digest(secret)): Promise<Bearer | undefined> {
    if (hash === this.#environmentHash) return ENVIRONMENT;
    if (!secret.startsWith(PREFIX)) return undefined;
    const { records } = this.context.log;
    const name =
      this.#names.get(hash) ?? (await records.page('token', [`hash=${hash}`], { limit: 1 })).values[0]?.name;
    if (name === undefined) return undefined;
    this.#names.set(hash, name);
    const token = await records.get('token', name);
    // The record decides, not the index: `audit verify` vouches for records.
    if (token?.hash !== hash || token.revoked_at) return undefined;
    if (isValidAt(token, this.context.clock.now())) return bearerFor(token);
    throw invalidToken(`The token expired at ${token.expires_at}. An admin can create another`);
  }

  /** The same, for a token that holds and is in memory. */
  peek(hash: string): Bearer | undefined {
    if (hash === this.#environmentHash) return ENVIRONMENT;
    const { log, clock } = this.context;
    const name = this.#names.get(hash);
    const token = name === undefined ? undefined : log.records.peek('token', name);
    return token?.hash === hash && isValidAt(token, clock.now()) ? bearerFor(token) : undefined;
  }

  create(
    { name, role, service, expires_at }: Body<'createToken'>,
    actor: Actor,
    secret: string = newSecret(),
  ): Promise<Reply<'createToken'>> {
    return this.context.log.commit(async (transaction) => {
      const earlier = await transaction.get('token', name);
      if (BUILT_IN_ADMINS.includes(name) || earlier) {
        // Only the hash is kept, so a repeated request cannot be given the secret again.
        const mayBeOurs = earlier?.role === role && !earlier.revoked_at;
        const lost = ` If an earlier try made it at ${earlier?.created_at}, its secret was lost with the reply: revoke it.`;
        throw new RegistryError(
          'already_exists',
          `The name ${name} is taken. The log refers to names, so none is reused.${mayBeOurs ? lost : ''}`,
        );
      }
      if (expires_at !== undefined && expires_at <= transaction.now)
        throw new RegistryError('invalid_request', 'The expiry is in the past.', { field: 'expires_at' });
      if (service !== undefined && role !== 'guard')
        throw new RegistryError('invalid_request', 'Only a token with the role guard is for one service.', {
          field: 'service',
        });
      const token = {
        name,
        role,
        ...(service !== undefined && { service }),
        hash: digest(secret),
        created_at: formatTime(transaction.now),
        ...(expires_at !== undefined && { expires_at: formatTime(expires_at) }),
        revoked_at: null,
      };
      await transaction.append(changeTo('token.create', actor, token));
      return { ...viewOf(token), token: secret };
    });
  }

  async revoke(name: string, actor: Actor): Promise<replies.Token> {
    const { log } = this.context;
    const admins: TokenRecord[] = [];
    for await (const { value } of log.records.scan('token', { terms: [['role=admin']] }))
      if (value.expires_at === undefined && admins.push(value) === LIMITS.pageDefault) break;
    return log.commit(
      async (transaction) => {
        const before = await transaction.get('token', name);
        if (!before) throw new RegistryError('not_found', `There is no token named ${quote(name)}.`);
        if (before.revoked_at) return viewOf(before);
        const current = await Promise.all(admins.map((admin) => transaction.get('token', admin.name)));
        const anotherAdmin =
          this.#environmentHash || current.some((other) => other?.name !== name && !other?.revoked_at);
        // One that expires is no way back in, and neither is an issuer, which can be down.
        if (before.role === 'admin' && before.expires_at === undefined && !anotherAdmin) {
          throw new RegistryError(
            'invalid_transition',
            `${name} is the last admin token that never expires. Create another one first.`,
          );
        }
        const token = { ...before, revoked_at: formatTime(transaction.now) };
        await transaction.append(changeTo('token.revoke', actor, token));
        return viewOf(token);
      },
      { urgent: true },
    );
  }

  async list(paging: Paging): Promise<Reply<'listTokens'>> {
    const { values, ...more } = await this.context.log.records.page('token', [], paging);
    return { tokens: values.map(viewOf), ...more };
  }
}

function bearerFor({ role, name, service, expires_at }: TokenRecord): Bearer {
  return {
    kind: 'token',
    role,
    name,
    service,
    expiresAt: expires_at === undefined ? undefined : Date.parse(expires_at),
  };
}

function changeTo(action: LogAction, actor: Actor, token: TokenRecord): Change {
  return changeOf(action, actor, [{ kind: 'token', id: token.name, value: token }]);
}

function viewOf({ hash: _hash, ...token }: TokenRecord): replies.Token {
  return token;
}
