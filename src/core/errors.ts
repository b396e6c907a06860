/** Stable, machine-readable causes. A code is added, never renamed. */
export type ErrorCode =
  // The input is wrong.
  | 'invalid_json'
  | 'invalid_request'
  | 'invalid_key'
  | 'body_too_large'
  | 'route_not_found'
  | 'method_not_allowed'
  // The caller is unknown, or lacks the right.
  | 'unauthorized'
  | 'invalid_token'
  | 'invalid_signature'
  | 'clock_skew'
  | 'forbidden'
  | 'agent_cannot_act'
  | 'invalid_delegation'
  // The request does not fit the state.
  | 'agent_not_found'
  | 'not_found'
  | 'agent_exists'
  | 'already_exists'
  | 'key_in_use'
  | 'invalid_transition'
  | 'approval_closed'
  | 'limit_reached'
  // Federation.
  | 'peer_not_found'
  | 'peer_not_trusted'
  | 'peer_unavailable'
  | 'peer_answer_invalid'
  | 'peer_too_old'
  | 'calls_not_shared'
  | 'anchor_mismatch'
  | 'unknown_key'
  | 'replayed'
  | 'not_confirmed'
  // Work that was given to an agent.
  | 'task_failed'
  | 'deadline_passed'
  // The node, its data or the way to it.
  | 'rate_limited'
  | 'unavailable'
  | 'issuer_unavailable'
  | 'outcome_unknown'
  | 'unreachable'
  | 'invalid_config'
  | 'invalid_data'
  | 'invalid_log'
  | 'internal';

/** The details that the code acts on, by the code that has them. Any error may have others, for its reader. */
interface DetailsByCode extends Record<ErrorCode, unknown> {
  invalid_json: { offset?: number };
  /** `field` is a path, with dots. `error` is RFC 6749's code, at the OAuth endpoints. */
  invalid_request: { field?: string; error?: string };
  invalid_key: { field?: string };
  invalid_token: { error?: string; reason?: 'rules_changed' };
  /** `all_missing` is there if the call needs several capabilities that the caller lacks. */
  forbidden: {
    why?:
      | 'no_right'
      | 'condition_not_met'
      | 'no_rule'
      | 'origin_not_allowed'
      | 'person_suspended'
      | 'term_not_honoured'
      | 'several_approvals'
      | `approval_${'pending' | 'denied' | 'used' | 'withdrawn'}`
      | 'cancelled';
    missing?: string;
    all_missing?: string[];
  };
  not_found: { why?: 'no_such_task' };
  /** `stale`: the record has changed since the revision that the request names. The others are about the turn to apply. */
  invalid_transition: { why?: 'stale' | 'turn_taken' | 'turn_lost' };
  invalid_delegation: { reason?: string };
  peer_not_trusted: LastKeys;
  peer_answer_invalid: LastKeys;
  /** `refusal` is the code with which the partner refused. */
  peer_unavailable: LastKeys & { refusal?: string; failures?: readonly { org: string }[] };
  rate_limited: { retry_after?: number };
  /** `status` is the HTTP status with which another service answered. */
  unavailable: { retry_after?: number; status?: number };
  invalid_data: { locked?: true };
  invalid_log: { seq?: number };
}

/** The keys that a partner's agent was last known to have. Only a gateway is told them. */
interface LastKeys {
  last_keys?: string[];
}

type ErrorDetails<Code extends ErrorCode> = DetailsByCode[Code] & Readonly<Record<string, unknown>>;

/** The one error type. `message` names the cause and the remedy, and never holds a secret. */
export class RegistryError<out Code extends ErrorCode = ErrorCode> extends Error {
  /** Without this, `instanceof` would give a code of type `any`. */
  declare static [Symbol.hasInstance]: (value: unknown) => value is RegistryError;

  override readonly name = 'RegistryError';

  constructor(
    readonly code: Code,
    detail: string,
    /** Further members of the problem document, such as `server_time`. */
    readonly extra: ErrorDetails<Code> = {},
    options?: ErrorOptions,
  ) {
    super(detail, options);
  }
}

/** One for all, since a refusal must cost far less than the work that it spares. */
export const OVERLOADED = new RegistryError(
  'unavailable',
  'The node has more requests than it can serve. Try again.',
  { retry_after: 1 },
);

/** The codes with which a lookup of an agent can fail although the request and this node are sound. */
export const LOOKUP_FAILURES = [
  'agent_not_found',
  'peer_not_trusted',
  'peer_unavailable',
  'peer_answer_invalid',
] as const;

/** For a store that lacks something which its log says it has. */
export function damagedStore(fault: string): RegistryError {
  return new RegistryError('invalid_data', `${fault}. Run \`agent-registry audit verify\`.`);
}

/** For a search that found nothing while some partners did not answer. */
export function inconclusive(failures: readonly { org: string }[]): RegistryError {
  const names = failures.map(({ org }) => org).join(', ');
  return new RegistryError(
    'peer_unavailable',
    `No agent was found, but there may be some: ${names} could not be searched.`,
    { failures },
  );
}

export function hasCode<Code extends ErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is RegistryError<Code> {
  return error instanceof RegistryError && codes.includes(error.code as Code);
}

/** For a promise's `catch`. An error with one of `codes` becomes undefined, and any other is thrown on. */
export function ignoring(...codes: ErrorCode[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}

/** What `read` returns, or undefined if it throws. It is for a caller to whom the cause does not matter. */
export function tried<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** What `read` returns. If it throws, the error names the field that it is about. */
export function atField<T>(field: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const { code, extra } =
      error instanceof RegistryError ? error : { code: 'invalid_request' as const, extra: {} };
    throw new RegistryError(code, messageOf(error), { ...extra, field }, { cause: error });
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Quotes someone else's text for an error message: short, and free of control characters. */
export function quote(text: string, most = 80): string {
  const cut = text.length > most ? `${text.slice(0, most)}…` : text;
  return JSON.stringify(cut.replace(/[\p{Cc}\p{Cf}\p{Cs}]/gu, '\uFFFD'));
}
